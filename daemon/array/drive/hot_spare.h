/* Whether a disk could take over from a member with nobody there to ask. These wait, and write nothing. */
#pragma once

#include "daemon/array/drive/label_io.h"

/* For a disk with the array's own label: 1 if the array let it go while it worked, or an error. */
int hot_spare_judge_former_member(struct drive *drive, const struct label_survey *survey,
                                  struct error *error);

/* Unless `thorough`, nothing is read, so a sleeping disk sleeps on. */
int hot_spare_vet(struct drive_set *drives, const char *path, const struct hot_spare_needs *needs,
                  bool thorough, struct error *error);
