/* Giving a zone the slots that others have left: their entries are zeroed, durably, before its rows on them
 * are live. */
#pragma once

#include "daemon/array/format/label.h"

uint64_t rows_claimed(const struct zone *zone);
uint64_t rows_claimable(const struct label *label,
                        const struct zone *zone); /* those, and what may follow now */

/* Waits, as part of an activity. Claims the next rows, perhaps not all that it could. False if it got none.
 */
bool claim_rows(struct array *array, uint32_t zone);
/* Waits, with the array paused, just after it has gained the map. Damage to a table leaves entries unknown
 * even past the last row, where no scrub has mended them. */
void claim_reserve(struct array *array, uint64_t first_row);
/* Waits, as part of an activity. If the source's next stripes were never written, nor the slots that they go
 * to, one label drains them and makes those rows live, however many they are. Returns whether it has. */
bool leap_over_blank_source(struct array *array, struct stripe_range stripes);
