/* Does what no request asks for: brings members back, resumes a halted array, engages spares and starts
 * background tasks. */
#pragma once

#include "daemon/array/array.h"

void supervisor_init(struct array *array);
void supervisor_note_dropout(struct array *array);
void supervisor_hurry(
    struct array *array); /* the operator has changed something: nothing need wait its turn */

/* Keeps changes of membership apart. Assembly takes it too, so its holder needs no activity. */
void membership_lock(struct array *array); /* waits */
void membership_unlock(struct array *array);

/* These wait. */
void supervise(struct array *array);      /* until the array closes */
void supervise_once(struct array *array); /* the caller holds the membership lock */
