/* The last label that is durable on the members, and whether the array has changed since. */
#pragma once

#include "daemon/array/drive/label_io.h"

void durable_init(struct array *array);
void durable_end(struct array *array);

const struct label_image *durable_label(const struct array *array);
uint64_t durable_generation(const struct array *array);
/* Whether bytes of this incompatible feature may be written. It changes only while the array is paused. */
bool durable_has_feature(const struct array *array, uint64_t feature);
void durable_label_take(struct array *array, struct label_image *image); /* leaves `image` empty */

/* These note a change that must be in the labels before the next transaction commits. */
void label_changed(struct array *array);     /* the supervisor will write it, if nobody else does */
void label_changed_now(struct array *array); /* the caller is about to */
bool labels_lag(const struct array *array);
/* A label that is built when this is the count of changes says all of them, once it is durable. */
uint64_t label_changes(const struct array *array);
void label_changes_written(struct array *array, uint64_t changes);

/* Progress that can wait for the next checkpoint. */
void progress_made(struct array *array);
bool progress_unsaved(const struct array *array);
void progress_saving(struct array *array);
