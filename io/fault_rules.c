#include "io/fault_rules.h"

#include "common/rng.h"

#include <errno.h>
#include <stdlib.h>

enum { SECTOR_BYTES = 512 };

struct range {
    uint64_t start, end;
};

struct rule {
    struct fault fault;
    struct rng rng;
    struct range *ranges; /* where it still strikes */
    size_t range_count;
    uint64_t busy_until; /* for `throttle` */
    struct list link;
};

const char *fault_name(enum fault_kind kind)
{
    static const char *const names[FAULT_KINDS] = {
        [FAULT_READ_ERROR] = "read-error",
        [FAULT_WRITE_ERROR] = "write-error",
        [FAULT_FLUSH_ERROR] = "flush-error",
        [FAULT_CORRUPT] = "corrupt",
        [FAULT_LOST_WRITE] = "lost-write",
        [FAULT_TORN_WRITE] = "torn-write",
        [FAULT_DELAY] = "delay",
        [FAULT_HANG] = "hang",
        [FAULT_NO_SPACE] = "no-space",
        [FAULT_THROTTLE] = "throttle",
        [FAULT_CLEAR] = "clear",
    };
    REQUIRE(kind < FAULT_KINDS);
    return names[kind];
}

void fault_rules_init(struct fault_rules *rules)
{
    list_init(&rules->rules);
    rules->count = 0;
}

static void add_range(struct rule *rule, uint64_t start, uint64_t end)
{
    if (start >= end)
        return;
    rule->ranges = xrealloc(rule->ranges, rule->range_count + 1, sizeof *rule->ranges);
    rule->ranges[rule->range_count++] = (struct range){start, end};
}

void fault_rules_add(struct fault_rules *rules, const struct fault *fault)
{
    struct rule *rule = xcalloc(1, sizeof *rule);
    rule->fault = *fault;
    rule->rng.state = fault->seed;
    add_range(rule, fault->offset, fault_end(fault));
    list_append(&rules->rules, &rule->link);
    rules->count++;
}

static void remove_rule(struct fault_rules *rules, struct rule *rule)
{
    list_remove(&rule->link);
    rules->count--;
    free(rule->ranges);
    free(rule);
}

void fault_rules_clear(struct fault_rules *rules)
{
    list_for_each (rule, &rules->rules, struct rule, link)
        remove_rule(rules, rule);
}

bool fault_rules_have(const struct fault_rules *rules, enum fault_kind kind)
{
    list_for_each (rule, &rules->rules, struct rule, link)
        if (rule->fault.kind == kind)
            return true;
    return false;
}

static bool has_range(const struct fault *fault)
{
    return fault->offset || fault->length;
}

static bool concerns(enum fault_kind kind, const struct disk_io *io)
{
    const enum disk_op op = io->op;
    switch (kind) {
    case FAULT_READ_ERROR:
        return op == DISK_READ;
    case FAULT_FLUSH_ERROR:
        return op == DISK_FLUSH || (op == DISK_WRITE && io->durable);
    case FAULT_DELAY:
    case FAULT_HANG:
        return true;
    case FAULT_THROTTLE:
        return op == DISK_READ || op == DISK_WRITE;
    default:
        return op == DISK_WRITE;
    }
}

static bool overlaps(struct range range, const struct disk_io *io)
{
    return range.start < io->offset + io->length && io->offset < range.end;
}

static bool in_range(const struct rule *rule, const struct disk_io *io)
{
    if (rule->fault.kind == FAULT_FLUSH_ERROR)
        return true;
    if (io->op == DISK_FLUSH)
        return !has_range(&rule->fault);
    for (size_t i = 0; i < rule->range_count; i++)
        if (overlaps(rule->ranges[i], io))
            return true;
    return false;
}

static void strike(struct rule *rule, const struct disk_io *io, uint64_t now, struct fault_verdict *verdict)
{
    switch (rule->fault.kind) {
    case FAULT_NO_SPACE:
        verdict->error = -ENOSPC;
        break;
    case FAULT_FLUSH_ERROR:
        verdict->error = -EIO;
        verdict->forget = true;
        break;
    case FAULT_LOST_WRITE:
        verdict->lose = true;
        break;
    case FAULT_TORN_WRITE:
        verdict->torn_at = (1 + rng_below(&rule->rng, io->length / SECTOR_BYTES - 1)) * SECTOR_BYTES;
        break;
    case FAULT_DELAY:
        verdict->delay = max_u64(verdict->delay, rule->fault.delay);
        break;
    case FAULT_HANG:
        verdict->hang = true;
        break;
    case FAULT_THROTTLE:
        rule->busy_until = max_u64(rule->busy_until, now) + io->length * SECOND / rule->fault.rate;
        verdict->delay = max_u64(verdict->delay, rule->busy_until - now);
        break;
    default:
        verdict->error = -EIO;
    }
}

struct fault_verdict fault_rules_judge(struct fault_rules *rules, const struct disk_io *io, uint64_t now)
{
    struct fault_verdict verdict = {0};
    list_for_each (rule, &rules->rules, struct rule, link) {
        if (!concerns(rule->fault.kind, io) || !in_range(rule, io) ||
            rng_unit(&rule->rng) >= rule->fault.probability)
            continue;
        strike(rule, io, now, &verdict);
        if (rule->fault.count && --rule->fault.count == 0)
            remove_rule(rules, rule);
    }
    return verdict;
}

static void heal_rule(struct rule *rule, const struct disk_io *write)
{
    for (size_t i = rule->range_count; i-- > 0;) {
        const struct range range = rule->ranges[i];
        if (!overlaps(range, write))
            continue;
        rule->ranges[i] = rule->ranges[--rule->range_count];
        add_range(rule, range.start, write->offset);
        add_range(rule, write->offset + write->length, range.end);
    }
}

void fault_rules_heal(struct fault_rules *rules, const struct disk_io *write)
{
    list_for_each (rule, &rules->rules, struct rule, link) {
        if (rule->fault.kind != FAULT_READ_ERROR || !has_range(&rule->fault))
            continue;
        heal_rule(rule, write);
        if (!rule->range_count)
            remove_rule(rules, rule);
    }
}
