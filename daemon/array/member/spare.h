/* Distributed spares: which member each stands in for, and how far it has been filled. */
#pragma once

#include "daemon/array/member/roster.h"

void spare_init(struct array *array);
void spares_adopt(struct array *array); /* takes up what the label says */

void spare_engage(struct array *array, uint32_t spare, uint32_t member);
void spare_release(struct array *array, struct member *member);
/* Work that began before a spare was released still takes it for its last member's home, and no lock keeps
 * that off the rows of the next. Waits for such work, if there may be any, and returns whether it has. */
bool spare_quiesce(struct array *array, uint32_t spare);

bool spare_filling(const struct array *array, uint32_t spare);
uint64_t spare_cursor(const struct array *array, uint32_t spare); /* ahead of the label's */
void spare_set_cursor(struct array *array, uint32_t spare, uint64_t cursor);
bool spare_in_window(const struct array *array, uint32_t spare); /* the rebuild's current step serves it */
void spare_set_in_window(struct array *array, uint32_t spare, bool served);

void spare_filled(struct array *array, uint32_t spare,
                  uint64_t stamp); /* a checkpoint has made that durable */
bool member_spared(const struct array *array, const struct member *member); /* and a durable label says so */
