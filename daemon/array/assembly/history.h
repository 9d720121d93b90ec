/* Keeping two histories of an array apart: the halves of a forced start, or an array and its copy. */
#pragma once

#include "daemon/array/drive/label_io.h"

/* These wait, and judge a disk that has a label of the array. */

/* Whether it is or was a disk of this very history, and so may be used again. */
bool history_includes(struct array *array, struct drive *drive, const struct label_survey *survey);
/* Whether its history and ours have both gone on since they parted. */
bool history_is_apart(struct array *array, struct drive *drive, const struct label_survey *survey);
/* Whether its history has gone on. If so, fills in `refusal`, and a running array has an event. */
bool history_refuses(struct array *array, struct drive *drive, const struct label_survey *survey,
                     struct error *refusal);

/* Makes the next label that of this process's run. */
void history_take_over(struct array *array);
