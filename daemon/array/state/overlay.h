/* For one tenant, where in its log the latest content of a block is. */
#pragma once

#include "common/util.h"

#define NOT_IN_LOG UINT64_MAX

struct overlay;

struct overlay *overlay_new(void);
void overlay_free(struct overlay *overlay); /* NULL is ignored */
void overlay_set(struct overlay *overlay, uint64_t block, uint64_t position);
/* For content that is in no log: keeps a copy, whose position is one that overlay_kept knows. */
void overlay_keep(struct overlay *overlay, uint64_t block, const uint8_t *data);
const uint8_t *overlay_kept(const struct overlay *overlay, uint64_t position); /* NULL if it is in the log */
uint64_t overlay_get(const struct overlay *overlay, uint64_t block);           /* NULL is empty */
