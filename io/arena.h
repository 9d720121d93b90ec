/* Block-aligned memory for I/O, freed all at once. Each I/O holds a reference to its arena, because a
 * started I/O cannot be cancelled and may outlive whoever asked for it. */
#pragma once

#include "common/util.h"

struct arena;

struct arena *arena_new(void);
struct arena *arena_hold(struct arena *arena);
void arena_release(struct arena *arena); /* NULL is ignored */
/* Hands the caller's hold on `ward` to `arena`, which has no other, so that one hold keeps both. */
struct arena *arena_join(struct arena *arena, struct arena *ward);

uint8_t *arena_blocks(struct arena *arena, size_t count); /* holding anything */
uint8_t *arena_zeroed_blocks(struct arena *arena, size_t count);

/* Lets this thread keep freed memory for reuse while that and what is in use stay within `bytes`; 0 undoes
 * it. */
void arena_widen_pool(size_t bytes);
