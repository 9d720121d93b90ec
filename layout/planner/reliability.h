/* The chance of losing data. Disks fail independently, at a constant rate, and each is back a fixed time
 * later. Data is lost when the failed disks are a fatal set, or when a failure starts a rebuild that meets an
 * unreadable sector in a chunk that it cannot do without. docs/layouts.md has the formula. */
#pragma once

#include "layout/layout.h"

struct reliability_model {
    double failure_rate; /* of one disk, a year */
    double disk_bytes;
    double disk_speed;      /* bytes a second that one disk gives to a rebuild */
    double host_speed;      /* the same for all disks together */
    double unreadable_rate; /* bad sectors for each bit read */
    double replace_seconds; /* until a new disk is in place; distributed spares do not wait for it */
};

extern const struct reliability_model default_reliability_model;

/* What j failed disks, drawn at random, do to an array. */
struct exposure {
    uint32_t disks;
    bool estimated;                          /* whether fatal[] is not exact for the smallest fatal size */
    double fatal[LAYOUT_MAX_MEMBERS + 2];    /* [j]: the chance that they are fatal */
    double critical[LAYOUT_MAX_MEMBERS + 2]; /* [j]: the mean amount left with no redundancy, in disks */
};

/* `repair_reads` counts chunks read for each chunk rebuilt. */
double rebuild_seconds(const struct reliability_model *model, uint32_t disks, double repair_reads,
                       bool distributed_spare);

/* Losses a year, if a failed disk is missed for this long. */
double loss_rate(const struct reliability_model *model, const struct exposure *exposure,
                 double outage_seconds);

/* The natural logarithm of C(n, k), for k <= n. */
double log_choose(uint32_t n, uint32_t k);
