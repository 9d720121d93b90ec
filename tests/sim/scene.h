/* A small array on disks of its own, with several daemons and several histories. Every write goes to a page
 * that no other has, so a history is a set of pages. */
#pragma once

#include "tests/sim/world.h"

enum { SCENE_PAGES = 64, SCENE_STAGES = 3 };

/* Masks of pages. */
struct history {
    uint64_t flushed;
    uint64_t staged;   /* acknowledged, and kept as long as the stage is */
    uint64_t possible; /* any other page must be zero */
};

struct scene {
    struct sim_disks disks;
    struct layout *layout;
    uint32_t members; /* the first of the disks */
    uint32_t writes;
};

struct actor {
    struct scene *scene;
    struct history *history;
    uint64_t listed, hot_spares; /* masks of the disks' numbers */
    uint32_t stage;
    bool force, read_only;
    uint64_t disk_timeout; /* 0 for the usual */

    struct array *array;
    struct array_options options;
    struct call opening;
};

void scene_begin(struct scene *scene, const char *code, bool exclusive);
void scene_end(struct scene *scene);
void scene_copy_stage(uint32_t to, uint32_t from);
/* Returns once each of these disks has been sent a label, or the actor has opened. */
void scene_await_labels(const struct actor *actor, uint64_t disks);

static inline uint64_t first_disks(uint32_t count)
{
    return ((uint64_t)1 << count) - 1;
}

void actor_begin(struct actor *actor);
bool actor_finish_opening(struct actor *actor); /* if it is refused, it is closed */
void actor_start(struct actor *actor);          /* must succeed, and find its history */
void actor_write(struct actor *actor, bool flush);
/* Reads every page. Returns false if that fails, and ends the run if it shows another history. */
bool actor_read(struct actor *actor, const struct history *history);
uint64_t actor_disks_in_use(const struct actor *actor);
void actor_await_health(struct actor *actor);
void actor_stop(struct actor *actor);
void actor_crash(struct actor *actor, enum crash crash); /* no other actor may be running */
