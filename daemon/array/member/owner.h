/* Owner records keep two daemons from writing to members that the kernel cannot lock for us.
 *
 * The owner renews a record on each member, and writes to a member only while its last renewal is younger
 * than the lease. A newcomer watches the records for longer than that; if they stand still it writes its
 * own, lets rival claims land, and goes ahead only if all of them are still its own. */
#pragma once

#include "daemon/array/state/engine.h"

enum { OWNER_LABEL_CHANGED = 1 };

/* These wait. After OWNER_LABEL_CHANGED, start again from the durable label, which is now a newer one. */
int owner_acquire(struct array *array, struct error *error);
void owner_release(struct array *array);
/* For a disk that is about to be overwritten: an error if a daemon is renewing its record. */
int owner_refuse_live(struct drive *drive, const struct label_survey *survey, struct error *error);

/* Whether nobody else can have written to the array. A read needs that as much as a write does. */
bool owner_is_sure(struct array *array);
bool owner_wait_until_sure(struct array *array); /* waits for the renewals under way */

void owner_note_tenant(struct tenant *tenant); /* it has just been attached */
void owner_lost(struct array *array, const char *to_whom);
