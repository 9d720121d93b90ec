#include "daemon/control/report.h"

#include "daemon/control/report_zones.h"
#include "daemon/control/warnings.h"

#include <stdio.h>

/* Adds a field of the same name as the struct's. */
#define COPY_NUMBER(object, from, field) json_set_number(object, #field, (from)->field)
#define COPY_FLAG(object, from, field) json_set_flag(object, #field, (from)->field)

struct uuid_text format_uuid(const uint8_t uuid[UUID_BYTES])
{
    struct uuid_text out;
    char *at = out.text;
    for (size_t i = 0; i < UUID_BYTES; i++)
        at += snprintf(at, 4, i == 4 || i == 6 || i == 8 || i == 10 ? "-%02x" : "%02x", uuid[i]);
    return out;
}

void report_layout(struct json_object *object, const struct layout *layout, uint32_t members,
                   uint32_t chunk_bytes)
{
    json_set_text(object, "code", code_spec(layout_code(layout)));
    json_set_text(object, "placement", placement_name(layout_placement(layout)));
    json_set_number(object, "members", members);
    json_set_number(object, "distributed_spares", layout_spares(layout));
    json_set_number(object, "chunk_size", chunk_bytes);
}

void report_features(struct json_object *object, struct feature_set features)
{
    struct json_object *const present = json_set_array(object, "features");
    struct json_object *const upgrades = json_set_array(object, "upgrades");
    for (const struct feature *feature = format_features; feature->name; feature++) {
        if (feature_is_in(feature, features)) {
            json_object_array_add(present, json_text(feature->name));
        } else if (feature->kind == FEATURE_BY_UPGRADE) {
            struct json_object *const upgrade = json_append_object(upgrades);
            json_set_text(upgrade, "name", feature->name);
            json_set_text(upgrade, "brings", feature->brings);
        }
    }
}

/* The members that hold data, if each member always holds the same one cell. */
static bool find_data_members(const struct layout *layout, struct bitset *members)
{
    const struct code *const code = layout_code(layout);
    if (layout_placement(layout) != PLACEMENT_FIXED || code_cells(code) != layout_members(layout))
        return false;
    const struct cell_list data = code_data(code);
    for (uint32_t i = 0; i < data.count; i++)
        bitset_add(members, layout_locate(layout, 0, data.cells[i]).member);
    return true;
}

/* Adds "disks", with the fields that identify each. */
static struct json_object *add_disks(struct json_object *object, const struct array_status *status)
{
    struct bitset data = {0};
    const bool has_roles = status->zone_count == 1 && find_data_members(status->layout, &data);
    struct json_object *const disks = json_set_array(object, "disks");
    for (uint32_t i = 0; i < status->member_count; i++) {
        struct json_object *const disk = json_append_object(disks);
        json_set_number(disk, "index", i);
        json_set_text(disk, "path", status->members[i].path);
        json_set_text(disk, "state", member_state_name(status->members[i].state));
        json_set_text(disk, "role", !has_roles ? "mixed" : bitset_has(&data, i) ? "data" : "check");
    }
    return disks;
}

static const char *const timed_names[TIMED_OPS] = {"read", "write", "flush"};

static void add_times(struct json_object *object, const struct op_times times[TIMED_OPS], uint64_t pending)
{
    for (enum timed_op op = 0; op < TIMED_OPS; op++) {
        SCOPED char *seconds = xasprintf("%s_seconds", timed_names[op]);
        SCOPED char *count = xasprintf("%s_answers", timed_names[op]);
        json_set_real(object, seconds, (double)times[op].time / (double)SECOND);
        json_set_number(object, count, times[op].count);
    }
    json_set_number(object, "pending", pending);
}

static void add_lifetime(struct json_object *disk, const struct error_counts *errors)
{
    static const char *const names[ERROR_KINDS] = {"read_errors", "write_errors",    "flush_errors",
                                                   "timeouts",    "checksum_errors", "repaired"};
    struct json_object *const lifetime = json_set_object(disk, "lifetime");
    for (enum error_kind kind = 0; kind < ERROR_KINDS; kind++)
        json_set_number(lifetime, names[kind], errors->of[kind]);
}

static void add_member_traffic(struct json_object *disk, const struct member_status *member)
{
    const struct member_counters *const counters = &member->counters;
    COPY_NUMBER(disk, counters, read_bytes);
    COPY_NUMBER(disk, counters, write_bytes);
    COPY_NUMBER(disk, counters, reads);
    COPY_NUMBER(disk, counters, writes);
    COPY_NUMBER(disk, counters, flushes);
    add_times(disk, counters->times, member->pending);
}

static void add_member_details(struct json_object *disk, const struct member_status *member)
{
    const struct member_counters *const counters = &member->counters;
    json_set_text(disk, "reason", member->reason);
    json_set_text(disk, "replacing", member->replacing);
    json_set_text(disk, "successor", member->successor);
    json_object_object_add(disk, "rotational",
                           member->attached_at ? json_object_new_boolean(member->rotational) : NULL);
    COPY_FLAG(disk, member, spared);
    COPY_FLAG(disk, member, fatal_next);
    COPY_FLAG(disk, member, slow);
    json_set_real(disk, "latency", (double)member->latency / (double)SECOND);
    COPY_NUMBER(disk, member, scrub_repaired);
    COPY_NUMBER(disk, member, scrub_failed);
    add_member_traffic(disk, member);
    COPY_NUMBER(disk, counters, block_read_bytes);
    COPY_NUMBER(disk, counters, block_write_bytes);
    COPY_NUMBER(disk, counters, log_write_bytes);
    COPY_NUMBER(disk, counters, read_errors);
    COPY_NUMBER(disk, counters, write_errors);
    COPY_NUMBER(disk, counters, flush_errors);
    COPY_NUMBER(disk, counters, timeouts);
    COPY_NUMBER(disk, counters, checksum_errors);
    COPY_NUMBER(disk, counters, repaired);
    add_lifetime(disk, &member->lifetime);
}

static void add_work(struct json_object *object, struct array *array, const struct array_status *status)
{
    json_set_flag(object, "busy", array_busy(array));
    struct json_object *const tasks = json_set_object(object, "tasks");
    for (enum task_kind kind = 0; kind < TASK_KINDS; kind++) {
        const struct task_status *const from = &status->tasks[kind];
        struct json_object *const task = json_set_object(tasks, task_name(kind));
        COPY_FLAG(task, from, active);
        COPY_FLAG(task, from, paused);
        COPY_FLAG(task, from, paused_by_operator);
        COPY_FLAG(task, from, cancelled);
        COPY_NUMBER(task, from, done);
        COPY_NUMBER(task, from, total);
        COPY_NUMBER(task, from, rate);
        COPY_NUMBER(task, from, seconds_left);
        COPY_NUMBER(task, from, written_bytes);
        json_set_text(task, "error", from->error);
    }
}

static void add_damage(struct json_object *object, const struct array_status *status)
{
    struct json_object *const scrub = json_set_object(object, "scrub");
    COPY_NUMBER(scrub, &status->scrub, repaired);
    COPY_NUMBER(scrub, &status->scrub, lost);
    COPY_NUMBER(scrub, &status->scrub, failed);
    COPY_NUMBER(scrub, &status->scrub, finished);
    COPY_NUMBER(object, status, lost_blocks);
    struct json_object *const ranges = json_set_array(object, "lost_ranges");
    for (uint32_t i = 0; i < status->lost_count; i++) {
        struct json_object *const range = json_append_object(ranges);
        COPY_NUMBER(range, &status->lost[i], offset);
        COPY_NUMBER(range, &status->lost[i], length);
    }
}

static void add_counters(struct json_object *object, const struct array_counters *from)
{
    struct json_object *const counters = json_set_object(object, "counters");
    COPY_NUMBER(counters, from, reads);
    COPY_NUMBER(counters, from, writes);
    COPY_NUMBER(counters, from, zeroes);
    COPY_NUMBER(counters, from, flushes);
    COPY_NUMBER(counters, from, read_bytes);
    COPY_NUMBER(counters, from, write_bytes);
    COPY_NUMBER(counters, from, errors);
    COPY_NUMBER(counters, from, reconstructed_blocks);
    COPY_NUMBER(counters, from, hedged_reads);
    COPY_NUMBER(counters, from, read_ahead_bytes);
    COPY_NUMBER(counters, from, noted_writes);
    COPY_NUMBER(counters, from, transactions);
    COPY_NUMBER(counters, from, checkpoints);
    add_times(counters, from->times, from->pending);
}

static void add_memory(struct json_object *object, const struct memory_status *status)
{
    struct json_object *const memory = json_set_object(object, "memory");
    COPY_NUMBER(memory, status, stage);
    COPY_NUMBER(memory, status, tables);
    COPY_NUMBER(memory, status, transactions);
    COPY_NUMBER(memory, status, read_ahead);
}

static void add_hot_spares(struct json_object *object, const struct array_status *status)
{
    struct json_object *const spares = json_set_array(object, "spares");
    for (uint32_t i = 0; i < status->hot_spare_count; i++) {
        struct json_object *const spare = json_append_object(spares);
        json_set_text(spare, "path", status->hot_spares[i].path);
        json_set_text(spare, "state", hot_spare_state_name(status->hot_spares[i].state));
        json_set_text(spare, "reason", status->hot_spares[i].reason);
    }
}

struct json_object *report_status(struct array *array)
{
    struct array_status status;
    array_status(array, &status);
    struct json_object *const object = json_object_new_object();
    json_set_text(object, "name", status.name);
    json_set_text(object, "uuid", format_uuid(status.uuid).text);
    json_set_text(object, "state", array_state_name(status.state));
    json_set_text(object, "reason", status.reason);
    COPY_NUMBER(object, &status, size);
    COPY_NUMBER(object, &status, tolerates);
    report_layout(object, status.layout, status.member_count, status.chunk_bytes);
    report_zones(object, status.zones, status.zone_count);
    COPY_NUMBER(object, &status, unused_bytes);
    json_set_flag(object, "grow_reshapes", array_grows_by_reshaping(array));
    report_features(object, status.features);
    json_set_number(object, "member_size", status.member_bytes);
    json_set_number(object, "room_to_grow",
                    status.zone_count == 1 && layout_placement(status.layout) == PLACEMENT_FIXED
                        ? code_room(layout_code(status.layout))
                        : 0);
    COPY_NUMBER(object, &status, free_distributed_spares);
    COPY_FLAG(object, &status, no_space);
    COPY_FLAG(object, &status, read_only);
    COPY_NUMBER(object, &status, staged_bytes);
    json_set_flag(object, "seeks", status.seeks);
    add_memory(object, &status.memory);
    add_work(object, array, &status);
    add_damage(object, &status);
    add_counters(object, &status.counters);
    add_hot_spares(object, &status);
    warnings_report(json_set_array(object, "warnings"), &status);
    struct json_object *const disks = add_disks(object, &status);
    for (uint32_t i = 0; i < status.member_count; i++)
        add_member_details(json_object_array_get_idx(disks, i), &status.members[i]);
    array_status_free(&status);
    return object;
}

struct json_object *report_work(struct array *array)
{
    struct array_status status;
    array_status(array, &status);
    struct json_object *const object = json_object_new_object();
    json_set_text(object, "state", array_state_name(status.state));
    add_work(object, array, &status);
    array_status_free(&status);
    return object;
}

struct json_object *report_traffic(const struct array *array, uint64_t uptime)
{
    struct json_object *const object = json_object_new_object();
    const struct array_counters counters = array_counters(array);
    json_set_real(object, "uptime", (double)uptime / (double)SECOND);
    add_counters(object, &counters);
    struct json_object *const disks = json_set_array(object, "disks");
    for (uint32_t i = 0; i < array_member_count(array); i++) {
        const struct member_status member = array_member_status(array, i);
        struct json_object *const disk = json_append_object(disks);
        json_set_text(disk, "path", member.path);
        json_set_text(disk, "state", member_state_name(member.state));
        add_member_traffic(disk, &member);
    }
    return object;
}

struct json_object *report_history(const struct chronicle *history)
{
    struct json_object *const object = json_object_new_object();
    COPY_NUMBER(object, history, dropped);
    struct json_object *const entries = json_set_array(object, "history");
    for (uint32_t i = 0; i < history->count; i++) {
        struct json_object *const entry = json_append_object(entries);
        COPY_NUMBER(entry, &history->entries[i], time);
        json_set_text(entry, "type", history->entries[i].type);
        json_set_text(entry, "message", history->entries[i].text);
    }
    return object;
}

struct locating {
    const struct array *array;
    struct array_status status;
    struct block_address address;
};

static void add_place(struct json_object *object, const struct locating *locating, uint32_t cell)
{
    struct block_address address = locating->address;
    address.cell = cell;
    const struct member_address place = array_place(locating->array, address);
    const struct member_status *const member = &locating->status.members[place.member];
    json_set_number(object, "cell", cell);
    json_set_number(object, "disk", place.member);
    json_set_text(object, "path", member->path);
    json_set_text(object, "state", member_state_name(member->state));
    COPY_NUMBER(object, &place, offset);
    COPY_NUMBER(object, &place, table_offset);
}

static void add_places(struct json_object *list, const struct locating *locating, struct cell_list cells)
{
    for (uint32_t i = 0; i < cells.count; i++)
        add_place(json_append_object(list), locating, cells.cells[i]);
}

struct json_object *report_location(struct array *array, uint64_t offset)
{
    struct locating locating = {.array = array, .address = array_locate(array, offset)};
    array_status(array, &locating.status);
    const struct code *const code = layout_code(locating.address.layout);
    const uint32_t cell = locating.address.cell;
    struct json_object *const object = json_object_new_object();
    json_set_number(object, "offset", offset);
    COPY_NUMBER(object, &locating.address, row);
    COPY_NUMBER(object, &locating.address, offset_in_chunk);
    add_place(json_set_object(object, "data"), &locating, cell);
    add_places(json_set_array(object, "checks"), &locating, code_dependents(code, cell));
    struct json_object *const groups = json_set_array(object, "groups");
    for (uint32_t i = 0; i < code_group_count(code, cell); i++) {
        struct json_object *const group = json_object_new_array();
        json_object_array_add(groups, group);
        add_places(group, &locating, code_group(code, cell, i));
    }
    array_status_free(&locating.status);
    return object;
}

struct json_object *report_balance(struct array *array)
{
    double before[LAYOUT_MAX_MEMBERS] = {0}, after[LAYOUT_MAX_MEMBERS] = {0};
    struct json_object *const object = json_object_new_object();
    json_set_number(object, "move_bytes", array_balance_preview(array, before, after));
    struct array_status status;
    array_status(array, &status);
    struct json_object *const disks = add_disks(object, &status);
    for (uint32_t i = 0; i < status.member_count; i++) {
        json_set_real(json_object_array_get_idx(disks, i), "load_before", before[i]);
        json_set_real(json_object_array_get_idx(disks, i), "load_after", after[i]);
    }
    array_status_free(&status);
    return object;
}

void report_problem(struct json_object *list, const struct error *problem)
{
    struct json_object *const object = json_append_object(list);
    json_set_text(object, "cause", problem->cause);
    json_set_text(object, "remedy", problem->remedy);
}

struct json_object *report_doubts(const struct doubts *doubts)
{
    struct json_object *const object = json_object_new_object();
    struct json_object *const list = json_set_array(object, "doubts");
    for (uint32_t i = 0; i < doubts->count; i++)
        report_problem(list, &doubts->list[i]);
    return object;
}
