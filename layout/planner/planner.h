/* Ranks the layouts for a number of disks. Every figure is for physical disks, after placement, and the same
 * request always gives the same answer. docs/planner.md states the rule. */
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
    double independent_loss; /* the same with no bad batch and no lost domain */
    double cost;             /* what layouts are ranked by */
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

/* The failures that a layout should survive: as many as the request says, or as suit its number of disks. */
uint32_t planner_tolerance(const struct planner_request *request);

/* Best first, and empty if nothing meets the request. It takes from 2 to LAYOUT_MAX_MEMBERS disks. */
struct figures_list planner_rank(const struct planner_request *request);

/* The first of those, found without working out the ones that cannot be. False if there is none. */
bool planner_first(const struct planner_request *request, struct figures *first);

/* That first choice, built. NULL if there is none. */
struct layout *planner_layout(const struct planner_request *question, struct error *error);

/* RAID-6, RAID-60 and triple parity on as many disks, under the same model. */
struct figures_list planner_baselines(const struct planner_request *request);

enum aim { AIM_SPACE, AIM_SAFETY, AIM_REBUILD, AIM_SMALL_WRITES, AIMS };

const char *aim_name(enum aim aim);

/* The index of the best layout for one aim, among those of a ranking that are worth a look. */
uint32_t planner_best_for(const struct planner_request *request, const struct figures_list *ranking,
                          enum aim aim);
