#include "daemon/service/dossier.h"

#include "common/text.h"
#include "daemon/control/advice.h"
#include "daemon/control/warnings.h"

#include <inttypes.h>
#include <stdio.h>

#define DAY (SECOND * 24 * 3600)

/* One bad patch gives many errors at once, and is repaired. A disk that is failing comes back with more. */
enum { LEAST_OCCASIONS = 3 };

/* Without error recovery control, a disk may try a sector for about two minutes. */
enum { PATIENT_KERNEL_SECONDS = 120, MOST_NUMBERED = 12 };

void dossier_note_smart(struct dossier *dossier, const struct smart_reading *reading, uint64_t unix_time)
{
    const bool has_verdict = reading->state >= SMART_PASSED;
    dossier->asleep = reading->state == SMART_ASLEEP;
    snprintf(dossier->smart_error, sizeof dossier->smart_error, "%s", has_verdict ? "" : reading->reason);
    if (has_verdict || reading->state == SMART_UNASKED || dossier->smart.state < SMART_PASSED) {
        dossier->smart = *reading;
        dossier->smart_time = has_verdict ? unix_time : 0;
    }
}

/* What failed as a disk dropped out is as likely the cable's doing, or the enclosure's. */
void dossier_note_errors(struct dossier *dossier, const struct member_status *member, uint64_t now,
                         uint64_t apart)
{
    const struct member_counters *const counters = &member->counters;
    const uint64_t total = counters->read_errors + counters->write_errors + counters->checksum_errors;
    struct error_run *const run = &dossier->errors;
    uint64_t lifetime = 0;
    for (size_t kind = 0; kind < ERROR_KINDS; kind++)
        lifetime += member->lifetime.of[kind];
    if (total < run->seen || lifetime < run->lifetime)
        *run = (struct error_run){.seen = total};
    run->lifetime = lifetime;
    if (total > run->seen && member->state == MEMBER_ONLINE) {
        run->count += total - run->seen;
        if (!run->occasions || now - run->last_at >= apart) {
            run->occasions++;
            run->last_at = now;
        }
    }
    run->seen = total;
}

bool dossier_judge(struct dossier *dossier, uint64_t error_limit, uint64_t now)
{
    struct error_run *const run = &dossier->errors;
    if (now - run->last_at > DAY)
        *run = (struct error_run){.seen = run->seen};
    const bool was_failing = dossier->failing[0];
    dossier->failing[0] = 0;
    if (dossier->smart.state == SMART_FAILING)
        snprintf(dossier->failing, sizeof dossier->failing, "it predicts its own failure (%s)",
                 dossier->smart.reason);
    else if (error_limit && run->count >= error_limit && run->occasions >= LEAST_OCCASIONS)
        snprintf(dossier->failing, sizeof dossier->failing, "it keeps giving errors (%" PRIu64 " so far)",
                 run->count);
    return dossier->failing[0] && !was_failing;
}

bool dossier_recovers_slowly(const struct dossier *dossier)
{
    return dossier->smart.recovery >= RECOVERY_OFF && dossier->device.kernel_timeout < PATIENT_KERNEL_SECONDS;
}

char *dossier_identity(const struct dossier *dossier)
{
    const char *const model = dossier->device.model, *const serial = dossier->device.serial;
    if (!*model && !*serial)
        return xstrdup("");
    return xasprintf(" (%s%s%s%s)", model, *model && *serial ? ", " : "", *serial ? "serial " : "", serial);
}

static void set_text_or_null(struct json_object *object, const char *key, const char *text)
{
    json_set_text(object, key, *text ? text : NULL);
}

static void describe_smart(const struct dossier *dossier, struct json_object *smart)
{
    const struct smart_reading *const reading = &dossier->smart;
    json_set_text(smart, "state", smart_state_name(reading->state));
    json_set_text(smart, "reason", reading->reason);
    json_set_number(smart, "checked", dossier->smart_time);
    json_set_flag(smart, "asleep", dossier->asleep);
    set_text_or_null(smart, "error", dossier->smart_error);
    for (enum smart_figure figure = 0; figure < SMART_FIGURES; figure++)
        json_object_object_add(
            smart, smart_figure_name(figure),
            reading->figures[figure].known ? json_object_new_uint64(reading->figures[figure].value) : NULL);
    json_set_text(smart, "error_recovery", smart_recovery_name(reading->recovery));
    json_set_flag(smart, "slow_recovery", dossier_recovers_slowly(dossier));
}

void dossier_describe(const struct dossier *dossier, struct json_object *disk)
{
    set_text_or_null(disk, "device", dossier->device.node);
    set_text_or_null(disk, "model", dossier->device.model);
    set_text_or_null(disk, "serial", dossier->device.serial);
    if (dossier->device.node[0])
        json_set_flag(disk, "rotational", dossier->device.rotational);
    else if (!json_get(disk, "rotational"))
        json_object_object_add(disk, "rotational", NULL);
    set_text_or_null(disk, "failing", dossier->failing);
    if (dossier->smart.state == SMART_UNASKED)
        json_object_object_add(disk, "smart", NULL);
    else
        describe_smart(dossier, json_set_object(disk, "smart"));
}

static bool is_online(const struct json_object *disk)
{
    return strcmp(json_get_text(disk, "state"), "online") == 0;
}

static void warn_of_failing(struct json_object *status, const char *config)
{
    struct json_object *const warnings = json_get(status, "warnings");
    const struct json_object *const disks = json_get(status, "disks"), *const spares =
                                                                           json_get(status, "spares");
    for (size_t i = 0; i < json_count(disks); i++) {
        const struct json_object *const disk = json_object_array_get_idx(disks, i);
        if (!json_get(disk, "failing") || !is_online(disk))
            continue;
        SCOPED char *name = advice_disk_name(disk);
        SCOPED char *command = advice_replace_command(disk, config);
        json_set_text(warning_add(warnings, WARNING_DISK_FAILING,
                                  "replace it while it still works, and leave it in until then",
                                  "%s is failing: %s", name, json_get_text(disk, "failing")),
                      "command", command);
    }
    for (size_t i = 0; i < json_count(spares); i++) {
        const struct json_object *const spare = json_object_array_get_idx(spares, i);
        if (json_get(spare, "failing"))
            warning_add(warnings, WARNING_DISK_FAILING, "list another disk in its place",
                        "the hot spare %s is failing: %s", json_get_text(spare, "path"),
                        json_get_text(spare, "failing"));
    }
}

/* One warning for all, since a shelf is mostly of one model. */
static void warn_of_recovery(struct json_object *status, enum smart_recovery recovery)
{
    const struct json_object *const disks = json_get(status, "disks");
    SCOPED char *numbers = NULL;
    const char *node = NULL;
    size_t count = 0;
    for (size_t i = 0; i < json_count(disks); i++) {
        const struct json_object *const disk = json_object_array_get_idx(disks, i), *const smart = json_get(
                                                                                        disk, "smart");
        if (!is_online(disk) || !json_get_flag(smart, "slow_recovery") ||
            strcmp(json_get_text(smart, "error_recovery"), smart_recovery_name(recovery)) != 0)
            continue;
        node = node ? node : json_get_text(disk, "device");
        if (++count <= MOST_NUMBERED)
            text_append(&numbers, "%s%zu", count > 1 ? ", " : "", i);
    }
    if (!count)
        return;
    const bool off = recovery == RECOVERY_OFF;
    SCOPED char *command = off ? xasprintf("smartctl -l scterc,70,70 %s", node)
                               : xasprintf("echo 180 >/sys/block/%s/device/timeout", basename(node));
    json_set_text(
        warning_add(json_get(status, "warnings"), WARNING_ERROR_RECOVERY,
                    off ? "turn it on for each, at every boot; disks.md has a udev rule"
                        : "have the kernel wait longer for each, at every boot; disks.md has a udev rule",
                    "error recovery control is %s on disk%s %s%s, so one bad sector can make the kernel "
                    "reset the disk",
                    off ? "off" : "not supported", count == 1 ? "" : "s", numbers,
                    count > MOST_NUMBERED ? " and more" : ""),
        "command", command);
}

void dossiers_warn(struct json_object *status, const char *config)
{
    warn_of_failing(status, config);
    warn_of_recovery(status, RECOVERY_OFF);
    warn_of_recovery(status, RECOVERY_UNSUPPORTED);
}
