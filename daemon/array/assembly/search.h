/* Looking for members. Each path is probed by a fiber of its own, so a hung one delays no other. */
#pragma once

#include "daemon/array/drive/label_io.h"

/* Why a path was looked at. Only the first is the operator's word that it is a member of this very array. */
enum origin {
    ORIGIN_LISTED,
    ORIGIN_MOVED, /* where a remembered path leads after the move of its folder */
    ORIGIN_HOT_SPARE,
    ORIGIN_REMEMBERED,
};

/* An open drive whose label has the array's name. */
struct candidate {
    struct list link;
    struct drive *drive;
    struct label_survey survey;
    enum origin origin;
};

void search_init(struct array *array);

/* Probes every known path that is not in use. What it finds goes on the list of candidates. */
void search_start(struct array *array);
void search_path(struct array *array, const char *path, enum origin origin);
bool search_running(const struct array *array);
void search_wait(struct array *array, uint64_t deadline); /* waits for the probes */
void search_end(struct array *array);                     /* waits for them, and closes the candidates */

const struct list *search_candidates(const struct array *array);
bool search_found_any(const struct array *array);
/* Disks of one shelf come back together, so those that are found are given a moment for the rest to follow.
 */
bool search_settled(const struct array *array);
void search_settle_now(struct array *array);
/* Closes the drive, unless it has been set to NULL. */
void candidate_free(struct candidate *candidate);

/* Why a disk that is ours could not be used; errnum is 0 until somebody fills it in. */
struct error *search_refusal(const struct array *array);
