/* New disks for a running array: replacements, hot spares and growth. All of these wait, and the caller holds
 * the membership lock. A new disk is labelled first, so no label ever lists a disk that cannot be recognised.
 */
#pragma once

#include "daemon/array/array.h"
#include "daemon/array/drive/intake.h"

struct newcomers {
    const char *const *paths;
    uint32_t count;
    uint64_t file_bytes; /* of files that are to be made; 0 for none */
    bool force;
    bool unattended; /* a hot spare, which no operator has vouched for */
};

int enroll_successor(struct array *array, uint32_t member, const struct newcomers *disk, struct error *error);
int enroll_cancel(struct array *array, uint32_t member, struct error *error);
int enroll_growth(struct array *array, const struct newcomers *disks, struct error *error);

/* The steps by which new disks come in. */
struct enrolment {
    struct array *array;
    int member; /* that is being replaced, or -1 */
    uint64_t needed_bytes;

    struct intake intake;
    uint8_t (*uuids)[UUID_BYTES];
    struct label_image image;
    int result;
};

int enrolment_open(struct enrolment *enrolment, const struct newcomers *disks,
                   struct error *error); /* writes nothing */
int enrolment_label(struct enrolment *enrolment, struct error *error);
/* They become the members from `first` on, which hold only zeroes. Does not wait. */
void enrolment_admit_in_sync(struct enrolment *enrolment, uint32_t first);
void enrolment_end(struct enrolment *enrolment); /* opened or not */
