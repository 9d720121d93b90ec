/* The background part of a reshape: gathering, claiming and draining. assembly/reshaping.h begins and ends
 * it. */
#pragma once

#include "daemon/array/admin.h"

void reshape_init(struct array *array);
void reshape_start(struct array *array); /* a label has just begun one */
void reshape_note_end(struct array *array, bool finished);
void reshape_retry(struct array *array); /* now, if it is stuck */
bool reshape_unfinished(const struct array *array);
bool reshape_held_up(const struct array *array); /* by a rebuild, until a retry, or for its last label */
void reshape_step(struct array *array);          /* waits */

bool reshape_under_way(const struct array *array);      /* and not stuck */
uint64_t reshape_bytes_done(const struct array *array); /* as a share of the export's size */
