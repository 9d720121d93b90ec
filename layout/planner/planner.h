/* Ranks the layouts for a number of disks. Every figure is for physical disks, after placement, and the same
 * request always gives the same answer. docs/layouts.md states the rule. */
#pragma once

#include "layout/planner/reliability.h"

enum { PLANNER_LARGER_FAILURES = 3 };

struct figures {
    char code[64];  /* a spec; for a baseline, its name */
    char shape[40]; /* for a baseline, its groups, such as "2 x 8+2" */
    enum placement_kind placement;
    uint32_t disks, distributed_spares;
    uint32_t room; /* disks that growth can add */

    double efficiency; /* the usable share of the disks */
    uint32_t tolerates;
    double survives[PLANNER_LARGER_FAILURES]; /* [i]: the share of sets of tolerates + 1 + i failures */
    bool estimated;                           /* whether survives[0], and so the loss, is not from a count */
    double update_cost;                       /* chunks written for a small write, its own included */
    double repair_reads;                      /* chunks read for a chunk rebuilt */
    double write_skew;                        /* the busiest disk's share of random writes, over the mean */
    double rebuild_seconds;
    double annual_loss;
    double cost; /* what layouts are ranked by */
};

struct planner_request {
    /* Its code is not read. If its placement is given, its distributed spares are too. */
    struct layout_request array;
    uint32_t tolerate; /* leaves out the layouts that survive less; 0 ranks them by planner_tolerance() */
    struct reliability_model model;
};

struct figures_list {
    struct figures *entries; /* the owner frees it */
    uint32_t count;
};

/* The failures that an array of this size should survive. */
uint32_t planner_tolerance(uint32_t disks);

/* Best first, and empty if nothing meets the request. It takes from 2 to LAYOUT_MAX_MEMBERS disks. */
struct figures_list planner_rank(const struct planner_request *request);

/* RAID-6, RAID-60 and triple parity on as many disks, under the same model. */
struct figures_list planner_baselines(uint32_t disks, const struct reliability_model *model);
