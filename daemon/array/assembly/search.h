/* Looking for members. Each path is probed by a fiber of its own, so a hung one delays no other. */
#pragma once

#include "daemon/array/state/engine.h"

/* An open drive whose label has the array's name. */
struct candidate {
    struct list link;
    struct drive *drive;
    struct label_survey survey;
};

/* Probes every known path that is not in use. What it finds goes on the list of candidates. */
void search_start(struct array *array);
void search_path(struct array *array, const char *path);
bool search_wants(const struct tenant *tenant);
void search_wait(struct array *array, uint64_t deadline); /* waits for the probes */
void search_end(struct array *array);

/* Closes the drive, unless it has been set to NULL. */
void candidate_free(struct candidate *candidate);
/* Waits. Attaches each candidate that is an absent tenant, and closes the others. */
void candidates_attach(struct array *array);

/* Reports something about a disk, once. */
void report_disk(struct array *array, const char *path, const char *type, const char *what);
