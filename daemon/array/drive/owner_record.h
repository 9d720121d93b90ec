/* The record that says who owns a disk which the kernel cannot lock for us. All of these wait. */
#pragma once

#include "daemon/array/drive/label_io.h"

#define LONGEST_LEASE (600 * SECOND)

struct owner_record {
    bool read;
    bool held; /* false if it is released, damaged or absent */
    uint64_t token, beat, lease;
    uint64_t generation; /* the newest label that its writer knew */
    char name[OWNER_NAME_BYTES];
};

struct owner_record owner_record_read(struct drive *drive, uint64_t seed);
bool owner_record_write(struct drive *drive, uint64_t seed, const struct owner_record *record);

/* For a disk that is about to be overwritten: an error if a daemon is renewing its record. */
int owner_refuse_live(struct drive *drive, const struct label_survey *survey, struct error *error);
