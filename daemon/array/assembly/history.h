/* Keeping two histories of an array apart: the halves of a forced start, or an array and its copy. */
#pragma once

#include "daemon/array/drive/label_io.h"

/* Waits. Whether the disk is or was one of this array's, and not one of a copy or of the other half. */
bool history_includes(struct array *array, struct drive *drive, const struct label_survey *survey);

/* Waits. Whether the disk, which has a label of the array, has gone on in another history. */
bool history_is_other(struct array *array, struct drive *drive, const struct label_survey *survey);
/* The same, and ours has gone on too. */
bool history_is_apart(struct array *array, struct drive *drive, const struct label_survey *survey);
/* As history_is_other, but says so: in `refusal`, and in an event if the array is running. */
bool history_refuses(struct array *array, struct drive *drive, const struct label_survey *survey,
                     struct error *refusal);

/* Makes the next label that of this process's run. */
void history_take_over(struct array *array, bool copy);
