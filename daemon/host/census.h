/* Sorts the disks of a finished survey into arrays, by their labels alone. */
#pragma once

#include "daemon/host/device.h"
#include "daemon/host/survey.h"

/* What a disk is to the newest label of its array. */
enum census_role {
    CENSUS_ONLINE,
    CENSUS_STALE,
    CENSUS_REBUILDING,  /* the new disk of a replacement */
    CENSUS_SECOND_PATH, /* to a disk that is listed already */
    CENSUS_DUPLICATE,   /* another disk carries the same member's label */
    CENSUS_BURIED,      /* something else has been written over its start */
    CENSUS_FORMER,
};

const char *census_role_name(enum census_role role);

struct census_disk {
    const struct sighting *sighting;
    struct device_facts facts;
    int member; /* -1 for a former one */
    enum census_role role;
};

/* Points into the survey. */
struct census_array {
    const struct label_report *label; /* the newest */
    struct census_disk *disks;        /* by member */
    size_t disk_count;
    struct bitset missing;
    enum array_state state; /* that it would start in */
    uint32_t tolerates;
    const char *reason; /* why it is not healthy, or "" */
};

struct census {
    struct census_array *arrays; /* by name */
    size_t count;
};

struct census census_take(const struct survey *survey);
void census_free(struct census *census);
