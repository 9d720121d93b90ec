/* The chance of losing data. Disks fail at a constant rate, which is higher if they are a bad batch, and a
 * whole domain can be lost at once. Data is lost when the missed disks are a fatal set, or when a failure
 * starts a rebuild that meets an unreadable sector in a chunk that it cannot do without. docs/planner.md has
 * the formula. */
#pragma once

#include "layout/layout.h"

struct reliability_model {
    double failure_rate; /* of one disk, a year */
    double disk_bytes;
    double disk_speed;      /* bytes a second that one disk gives to a rebuild */
    double host_speed;      /* the same for all disks together */
    double unreadable_rate; /* bad sectors for each bit read */
    double replace_seconds; /* until a new disk is in place */
    double batch_chance;    /* that the disks are a bad batch */
    double batch_factor;    /* how many times as often they then fail */
    double domain_rate;     /* how often one domain is lost for good, a year */
    bool solid_state;       /* scattered chunks cost no more than a stream */
};

extern const struct reliability_model default_reliability_model;

/* What j failed disks, drawn at random, do to an array. */
struct exposure {
    uint32_t disks;
    bool estimated;                          /* whether fatal[] is not exact for the smallest fatal size */
    double fatal[LAYOUT_MAX_MEMBERS + 2];    /* [j]: the chance that they are fatal */
    double critical[LAYOUT_MAX_MEMBERS + 2]; /* [j]: the mean amount left with no redundancy, in disks */
};

/* How long a failed disk is missed. */
struct outage {
    double seconds;       /* until its replacement is rebuilt; it holds a distributed spare for as long */
    uint32_t spares;      /* distributed; they are taken in the order of the failures */
    double spare_seconds; /* for a rebuild into one */
};

/* `repair_reads` counts chunks read for each chunk rebuilt. */
struct outage outage_of_disk(const struct reliability_model *model, uint32_t disks, double repair_reads,
                             uint32_t spares);
double outage_rebuild_seconds(const struct reliability_model *model, const struct outage *outage);

/* Seconds until the disks of a lost domain have all been replaced and rebuilt. */
double outage_of_domain(const struct reliability_model *model, uint32_t disks, double repair_reads,
                        double domain_disks);

/* Adds up over the parts of an array that fail apart. Starts zeroed. */
struct risk {
    double rate, batch_rate; /* losses a year, with sound disks and with a bad batch */
    double after_domain;     /* the losses to expect from one lost domain; may be infinite */
};

void risk_add(struct risk *risk, const struct reliability_model *model, const struct exposure *exposure,
              const struct outage *outage);

/* `after` is the exposure with a domain gone. */
void risk_add_domain(struct risk *risk, const struct reliability_model *model, const struct exposure *after,
                     double outage_seconds);

/* The chance of any loss in a year. */
double risk_in_a_year(const struct risk *risk, const struct reliability_model *model, uint32_t domain_count);

/* The natural logarithm of C(n, k), for k <= n. */
double log_choose(uint32_t n, uint32_t k);
