/* Keeps an eye on the hot spares, so that a useless one is known before it is needed. */
#pragma once

#include "daemon/array/admin.h"

void standby_init(struct array *array);
void standby_end(struct array *array);

void standby_poll(struct array *array);    /* starts a round in the background, if one is due */
void standby_recheck(struct array *array); /* the next round comes at once, and reads every disk */
void standby_relist(struct array *array);  /* the same, and forgets the disks that are no longer listed */
void standby_note_refusal(struct array *array, const char *path, const struct error *error);

void standby_describe(const struct array *array, struct array_status *status);
