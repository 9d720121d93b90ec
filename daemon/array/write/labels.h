/* Writing the array's label to its tenants. */
#pragma once

#include "daemon/array/drive/label_io.h"
#include "daemon/array/member/tenant.h"

void labels_init(struct array *array);
/* The next label must go over the older of the two copies that the survey found. */
void labels_note_survey(struct tenant *tenant, const struct label_survey *survey);

/* These wait. The caller is an activity, or has paused the array. */
void label_commit(struct array *array); /* returns when every noted change is durable, or the array halts */
void labels_rewrite_both(struct array *array);
/* A disk that has grown in place has no label at its new end. This has the next one written there. */
void labels_follow_growth(struct array *array);
/* Many an event comes just after the label of its change. It gets one of its own only while that wakes no
 * disk and takes none from a client; otherwise it waits for the next. */
void labels_save_history_if_free(struct array *array);
/* Surveys a held drive while no label is being written. Returns whether it has the durable one. */
bool labels_survey(struct array *array, struct drive *drive, struct label_survey *survey);
