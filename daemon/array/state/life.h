/* How far the array has got from opening to closing, and the waits that closing cuts short. */
#pragma once

#include "daemon/array/array.h"

void life_init(struct array *array);

bool array_opened(const struct array *array);
bool array_closing(const struct array *array); /* may be so before it has opened */
bool array_stopped(const struct array *array); /* it has drained, and its last fibers are to end */
void life_note_opened(struct array *array);
void life_note_closing(struct array *array);
void life_note_stopped(struct array *array);

/* --force is for one start: it ends once the array has been writable. */
bool array_forced(const struct array *array);
void life_end_force(struct array *array);

/* Has the supervisor take a turn soon. */
void call_for_attention(struct array *array);

/* These wait. Those with a deadline return false once it has passed. */
bool wait_for_attention(struct array *array, uint64_t deadline);
bool wait_for_ending(struct array *array, uint64_t deadline); /* woken at closing, and at stopping */
void array_sleep(struct array *array, uint64_t time);         /* cut short by closing */
