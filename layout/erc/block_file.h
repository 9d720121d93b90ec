/* A user's own blocks, as text: one a line, or each in brackets; see docs/codes.md. */
#pragma once

#include "common/error.h"
#include "layout/erc/design.h"

enum { BLOCK_FILE_MAX_BYTES = 4 << 20 };

/* The text may hold any bytes and need not end with 0. `name` is for errors. The checks that appear are
 * renumbered from 0, in ascending order. NULL on error. */
struct design *parse_blocks(const char *text, size_t length, const char *name, struct error *error);
struct design *read_block_file(const char *path, struct error *error);
