/* For one device, where in its log the latest content of a block is. */
#pragma once

#include "common/util.h"

#define NOT_IN_LOG UINT64_MAX

struct overlay;

struct overlay *overlay_new(void);
void overlay_free(struct overlay *overlay); /* NULL is ignored */
void overlay_set(struct overlay *overlay, uint64_t block, uint64_t position);
uint64_t overlay_get(const struct overlay *overlay, uint64_t block); /* NULL is empty */
