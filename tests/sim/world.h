/* One seed's world: an array on simulated disks, the process that serves it, its client, its operator and
 * its misfortunes. The parts are driven by straight-line code in story.c, which lets time pass between
 * their steps. */
#pragma once

#include "daemon/array/admin.h"
#include "tests/sim/clock.h"
#include "tests/sim/disks.h"
#include "tests/sim/model.h"
#include "tests/sim/report.h"

enum { MAX_MEMBERS = 80, MAX_HOT_REGIONS = 8, MAX_KINDS = 32, HOSTS = 2 };

#define ARRAY_NAME "tank"
#define PATIENCE (600 * SECOND) /* whatever takes longer will never end */

/* Drawn once for each seed. Leaving whole kinds of request and fault out of a seed lets the rest go deep. */
struct settings {
    uint32_t chunk_bytes;
    uint64_t member_bytes, cache_bytes;
    struct array_tunables tunables;
    uint32_t cycles, steps;   /* steps in the longest cycle */
    uint32_t depth;           /* requests in flight */
    uint64_t longest_request; /* in bytes */
    bool unmaps;
    uint32_t scatter_odds; /* of a request anywhere, and not in a hot region */
    uint32_t fault_odds, command_odds, outage_odds, upgrade_odds, steering_odds, reshape_odds, stream_odds;
    uint8_t request_weights[MAX_KINDS], fault_weights[MAX_KINDS], command_weights[MAX_KINDS];
};

struct call {
    struct array_call call;
    bool pending;
};

struct process {
    struct array *array; /* from array_open until array_close is done */
    struct array_options options;
    struct call opening;
    bool serving, read_only;
    bool binding; /* recovery is final, so what a read shows must stay */
    uint32_t host;
};

enum slot_state { SLOT_FREE, SLOT_WAITING, SLOT_RESERVED, SLOT_SUBMITTED };

struct slot {
    struct array_request request;
    struct world *world;
    enum slot_state state;
    struct model_write write;
    uint64_t begun;
    bool binding;
    struct timer payload; /* a client takes time to send one */
};

struct client {
    struct slot slots[MODEL_MAX_WRITES];
    uint32_t busy;
    uint64_t stamps, stream_cursor;
    struct byte_range regions[MAX_HOT_REGIONS];
    uint32_t region_count;
    struct array_extent extents[ARRAY_MAX_EXTENTS]; /* the latest answer to ARRAY_EXTENTS */
    uint32_t extent_count;
};

struct member {
    struct sim_disk *disk; /* as last seen in use */
    enum member_state state;
    bool spared;
    uint32_t drops; /* since the process started */
    bool dismissed; /* by the operator, who must bring it back */
};

/* Which members the faults drawn so far may have cost. The engine is excused nothing while the layout
 * survives them all together. */
struct risk {
    struct bitset suspects;
    uint64_t excused_until; /* requests begun up to this moment may fail */
    uint64_t space_freed_at;
    struct byte_range destroyed; /* on purpose, beyond any repair */
    uint64_t scrub_began;        /* of a scrub that we have watched from its start; else 0 */
};

struct operator_state {
    struct call call;
    void (*finish)(struct world *world); /* runs when the call has succeeded */
    uint32_t member;
    const struct sim_disk *disk; /* that the command is about */
    struct doubts doubts;
};

/* Whether the array has the features that an upgrade brings. An upgrade that was cut short leaves it open. */
enum format_age { FORMAT_NEW, FORMAT_OLD, FORMAT_FIRST_UPGRADE, FORMAT_EITHER };

struct pauses {
    uint64_t standing; /* a bit for each task that was paused, and that the operator has not touched since */
    uint64_t done[TASK_KINDS], total[TASK_KINDS];
};

struct known_zone {
    struct layout *layout;
    struct bitset members;
    bool leaving;
};

/* The zones as they are known to be on the disks, and the reshape that may have changed them since. */
struct shape {
    uint32_t zone_count;
    struct known_zone zones[ARRAY_MAX_ZONES];
    uint64_t reshapes;
    bool reshaping;
    bool unsure; /* of the zones: so only one member may be at risk */

    struct reshape_order order; /* the latest */
    char *paths[MAX_MEMBERS];
    uint32_t members_before;
    uint64_t least_size; /* that the export may have */
};

struct world {
    struct settings settings;
    struct layout *layout; /* of the largest zone */
    uint32_t member_count;
    struct shape shape;
    uint64_t log_bytes;
    enum format_age format;
    const struct layout_domain *domains;
    uint32_t domain_count;
    uint64_t size; /* as last known for sure */
    struct sim_disks disks;
    struct model model;
    struct process process;
    struct client client;
    struct member members[MAX_MEMBERS];
    struct risk risk;
    struct operator_state admin;
    struct pauses pauses;
    struct sim_disk *copied; /* the disk of which `old_copy` was made */
    struct medium old_copy;
};

static inline bool world_is_huge(const struct world *world)
{
    return world->settings.member_bytes >= TIB;
}

/* setup.c */
void world_create(struct world *world);
void world_destroy(struct world *world);
void world_set_layout(struct world *world, const struct layout *layout);
size_t draw_weighted(const uint8_t *weights, size_t count);

/* process.c */
enum crash { CRASH_KILL, CRASH_POWER };

struct array_call *call_begin(struct call *call);
void call_wait(struct call *call, const char *what);
void step_or_give_up(uint64_t deadline, const char *what);
void process_reset_stages(void);
void process_begin(struct world *world, bool read_only);
bool process_finish_opening(struct world *world); /* false if it was refused, with good reason */
void process_start(struct world *world);          /* with all its members */
void process_intrude(struct world *world);        /* a second one, which must be refused */
void process_crash(struct world *world, enum crash crash);
void process_stop(struct world *world);
void process_cut_power(struct world *world);   /* while none runs */
void process_change_host(struct world *world); /* likewise */

/* client.c */
void client_submit(struct world *world, enum array_op op, uint64_t offset, uint64_t length, bool fua);
void client_drain(struct world *world);
void client_disconnect(struct world *world); /* gives up the writes that are not yet submitted */

/* workload.c */
void workload_add_region(struct world *world, uint64_t from, uint64_t to);
void workload_step(struct world *world);
void workload_read_back(struct world *world, bool only_unsettled);

/* risk.c */
bool risk_allows(const struct world *world, uint32_t member);
void risk_take(struct world *world, uint32_t member);
bool risk_none(const struct world *world); /* no fault at all, not even a slow disk */
bool risk_exceeded(const struct world *world);
void risk_excuse(struct world *world); /* until the engine has recovered from what is about to be done */
void risk_note_no_space(struct world *world);
bool risk_excuses(const struct world *world, uint64_t begun);
bool risk_decodable(const struct world *world, uint64_t offset, uint64_t length);
/* Compares the engine's status with the faults drawn, and clears the members that have got over theirs.
 * True if nothing is left to wait for but a scrub. */
bool risk_review(struct world *world);

/* faults.c */
void fault_strike(struct world *world);
void fault_unplug(struct world *world, uint32_t member);
void fault_lift_one(struct world *world);
void fault_lift_all(struct world *world);
void fault_remove_all_allowed(struct world *world);
void fault_begin_outage(struct world *world);
void fault_shuffle_paths(struct world *world);

/* operator.c */
void operator_step(struct world *world);
void operator_scrub(struct world *world); /* to its end */
void operator_heal(struct world *world);
void operator_examine(struct world *world); /* the labels of a healthy array, cleanly stopped */
void operator_wipe(struct world *world);
struct array_call *operator_command(struct world *world, const char *name, uint32_t member,
                                    void (*finish)(struct world *));
bool operator_has_disks(const struct world *world);
struct sim_disk *operator_new_disk(struct world *world, uint32_t member);

/* records.c */
struct records {
    uint64_t entries;
    struct error_counts errors[MAX_MEMBERS];
};

void records_perhaps_clear(struct world *world);
void records_note(const struct world *world, struct records *records); /* of a healthy, idle array */
void records_check(const struct world *world, const struct records *before_stop);

/* steering.c */
void steering_perhaps(struct world *world);
void steering_note_release(struct world *world, enum task_kind kind); /* a command may end its pause */
void steering_resume_all(struct world *world);
void steering_review(const struct world *world, const struct array_status *status);

/* upgrades.c */
void upgrade_perhaps(struct world *world);
void upgrade_review(const struct world *world, const struct array_status *status);

/* copies.c */
bool copy_to_hot_spare(struct world *world, uint32_t member); /* false if none is listed */
/* reshapes.c */
void shape_begin(struct world *world, bool zoned);
void shape_end(struct world *world);
/* Returns false while the engine shows zones or members that may not be on the disks. */
bool shape_follow(struct world *world, const struct array_status *status);
bool shape_adrift(const struct world *world); /* the engine is not as it was last followed */
bool shape_survives(const struct world *world, const struct losses *losses);
uint32_t shape_spares(const struct world *world);
uint64_t member_disk_bytes(const struct world *world, uint32_t member); /* enough for its zones */
void reshape_perhaps(struct world *world);
void grow_disks_in_place(struct world *world);                    /* after a clean stop */
const struct layout *draw_design(struct layout_request *request); /* setup.c */

/* owners.c: in the label on the disks, no slot has two owners, and none is leaked. */
void check_slot_owners(const struct world *world);

/* slips.c */
void slip(struct world *world);

/* loss.c: the block at this offset holds data, the array is healthy, and nothing is staged or logged. */
void loss_episode(struct world *world, uint64_t offset);

/* flushes.c: on the same terms. */
void flush_episode(struct world *world, uint64_t offset);

/* late.c: decides when the writes that a kill has delayed will land. */
void late_after_kill(struct world *world);
bool late_take_renewal(void); /* whether an owner record has landed since the last call */

/* damage.c: a sector of both copies of one of the directories above the block at this offset of the disk. */
void damage_directory(const struct world *world, struct sim_disk *disk, uint64_t offset);
void damage_notes(const struct world *world, struct sim_disk *disk, bool unreadable); /* all their room */
void damage_leaf(const struct world *world, struct sim_disk *disk, uint64_t offset);
size_t draw_table_pages(const struct world *world, uint64_t offset,
                        uint64_t pages[2]); /* the copies of one above it */

/* audit.c */
void audit(struct world *world);

/* rivals.c: one scene, on an array of its own. */
void rivals_play(void);

/* story.c: runs one seed, and returns how many times the array recovered from a crash. */
uint64_t story_run(uint64_t seed);
