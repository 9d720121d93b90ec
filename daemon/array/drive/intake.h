/* Opening disks that are about to be written for the first time, and refusing those that must not be. */
#pragma once

#include "daemon/array/drive/label_io.h"

struct intake {
    struct drive_set *drives;
    const char *const *paths;
    uint32_t count;
    uint64_t file_bytes; /* of missing files, which are made once all the others have been accepted */
    uint64_t needed_bytes;
    bool force;
    bool unattended; /* nobody can be asked about a doubtful disk */
    /* Optional: 1 to accept a disk that has this label, 0 to treat it as any other, or an error. */
    int (*judge_label)(void *context, struct drive *drive, const struct label_survey *survey,
                       struct error *error);
    void *context;

    struct drive **opened; /* the caller may take these, setting them to NULL */
    bool *made;
};

/* Waits. Opens all of the disks, or none; writes nothing. */
int intake_open(struct intake *intake, struct error *error);
/* Closes the drives that have not been taken, and deletes the files that were made for them if `undo`. */
void intake_end(struct intake *intake, bool undo);

/* These wait, take one path, and leave nothing open. The first tells whether the disk is there and large
 * enough, without waking it; the second whether intake_open would accept it. */
int intake_glance(const struct intake *intake, struct error *error);
int intake_rehearse(const struct intake *intake, struct error *error);
