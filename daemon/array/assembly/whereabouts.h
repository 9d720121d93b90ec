/* Whether the disks that a start has found are those that their label was written to, or copies of them.
 *
 * The label remembers where each disk was, and each file's number. A copy remembers the original's, so it may
 * use only what was copied along with it: a disk that is still in its old place is left behind for good. */
#pragma once

#include "daemon/array/drive/label_io.h"

void whereabouts_init(struct array *array);
void whereabouts_end(struct array *array);

/* Works out, from the listed disks, whether their folder has another name now. False if the label lists none
 * of them, so that they tell nothing. */
bool whereabouts_infer_move(struct array *array, const struct label *label);
/* Tries the idea that the disk's folder is now that of a listed file; with NULL, gives it up. */
void whereabouts_guess_move(struct array *array, const char *remembered, const char *listed);
/* Where a remembered path leads after the move; allocated, or NULL if the move does not concern it. */
char *whereabouts_translate(const struct array *array, const char *path);

/* Waits. Decides the standing, and closes the candidates that are the original's. Fails if one is listed. */
int whereabouts_judge(struct array *array, const struct label *label, struct error *error);
enum array_standing whereabouts_standing(const struct array *array);

/* Whether the tenant may be taken from a path that is not on the list of disks. */
bool whereabouts_admit(const struct array *array, const struct label *label,
                       const struct tenant_record *record, const char *path);

/* Once the disks have been attached, corrects what the labels will remember of the absent ones. */
void whereabouts_apply(struct array *array);
