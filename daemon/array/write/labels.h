/* Writing the array's label to its tenants. */
#pragma once

#include "daemon/array/drive/label_io.h"
#include "daemon/array/member/tenant.h"

void labels_init(struct array *array);
/* The next label must go over the older of the two copies that the survey found. */
void labels_note_survey(struct tenant *tenant, const struct label_survey *survey);

/* These wait. The caller is an activity, or has paused the array. */
void label_commit(struct array *array);
void labels_rewrite_both(struct array *array);
/* waits; on every member */ /* returns when every noted change is durable, or the array halts */
/* Surveys a held drive while no label is being written. Returns whether it has the durable one. */
bool labels_survey(struct array *array, struct drive *drive, struct label_survey *survey);
