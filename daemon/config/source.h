/* From the bytes of a file to its tree: encodings, limits, and the slips that people make in TOML. */
#pragma once

#include "daemon/config/document.h"

enum { SOURCE_MAX_BYTES = 1 << 20, SOURCE_MAX_NESTING = 8, SOURCE_MAX_ENTRIES = 16384 };

/* Errors start with "PATH:LINE: ". On success, end with document_free. */
int source_parse(const char *bytes, size_t length, const char *path, struct node *root, struct error *error);
