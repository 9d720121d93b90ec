#include "daemon/host/smart.h"

#include "daemon/control/json.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

/* The exit statuses that the options ask for. A disk that cannot say whether it sleeps is left alone. */
enum { EXIT_ASLEEP = 3, EXIT_CANNOT_TELL = 5 };
const char *const smart_options[] = {"--json=c", "-n", "standby,3,5", "-i", "-H",     "-c",
                                     "-A",       "-l", "error",       "-l", "scterc", NULL};

enum { ATA_REALLOCATED = 5, ATA_REPORTED_UNCORRECTABLE = 187, ATA_PENDING = 197 };
enum { SCSI_MERE_WARNING = 0x0b }; /* an additional sense code; a prediction has 0x5d */
enum { NVME_TEMPERATURE = 0x02, MOST_NESTING = 16 };

const char *smart_state_name(enum smart_state state)
{
    static const char *const names[] = {"unknown", "unknown", "unknown", "passed", "warning", "failing"};
    return names[state];
}

const char *smart_figure_name(enum smart_figure figure)
{
    static const char *const names[] = {"temperature", "power_on_hours", "reallocated",
                                        "pending",     "uncorrected",    "wear_percent"};
    return names[figure];
}

const char *smart_recovery_name(enum smart_recovery recovery)
{
    static const char *const names[] = {NULL, "on", "off", "unsupported"};
    return names[recovery];
}

struct smart_reading smart_unknown(const char *reason, ...)
{
    struct smart_reading reading = {.state = SMART_UNKNOWN};
    va_list arguments;
    va_start(arguments, reason);
    vsnprintf(reading.reason, sizeof reading.reason, reason, arguments);
    va_end(arguments);
    return reading;
}

/* The first reason for the worst state stands. */
static PRINTF_LIKE(3, 4) void worsen(struct smart_reading *reading, enum smart_state state,
                                     const char *reason, ...)
{
    if (state <= reading->state)
        return;
    reading->state = state;
    va_list arguments;
    va_start(arguments, reason);
    vsnprintf(reading->reason, sizeof reading->reason, reason, arguments);
    va_end(arguments);
}

static void add_figure(struct smart_reading *reading, enum smart_figure figure,
                       const struct json_object *from, const char *key)
{
    const struct json_object *const value = json_get(from, key);
    if (!json_object_is_type(value, json_type_int) || json_object_get_int64(value) < 0)
        return;
    reading->figures[figure].known = true;
    reading->figures[figure].value += min_u64(json_object_get_uint64(value), UINT32_MAX);
}

static bool is_false(const struct json_object *object, const char *key)
{
    return json_object_is_type(json_get(object, key), json_type_boolean) && !json_get_flag(object, key);
}

static void read_ata_attribute(struct smart_reading *reading, const struct json_object *attribute)
{
    const uint64_t id = json_get_number(attribute, "id");
    if (id == ATA_REALLOCATED || id == ATA_PENDING || id == ATA_REPORTED_UNCORRECTABLE)
        add_figure(reading,
                   id == ATA_REALLOCATED ? SMART_REALLOCATED
                   : id == ATA_PENDING   ? SMART_PENDING
                                         : SMART_UNCORRECTED,
                   json_get(attribute, "raw"), "value");
    if (strcmp(json_get_text(attribute, "when_failed"), "now") == 0)
        worsen(reading,
               json_get_flag(json_get(attribute, "flags"), "prefailure") ? SMART_FAILING : SMART_WARNING,
               "%.64s has reached its threshold", json_get_text(attribute, "name"));
}

static void read_ata(struct smart_reading *reading, const struct json_object *reply)
{
    const struct json_object *const table = json_get(json_get(reply, "ata_smart_attributes"), "table");
    for (size_t i = 0; i < json_count(table); i++)
        read_ata_attribute(reading, json_object_array_get_idx(table, i));
    if (json_get(reply, "rotation_rate") && !json_get_number(reply, "rotation_rate"))
        return;
    const struct json_object *const control = json_get(json_get(reply, "ata_sct_erc"), "read");
    const struct json_object *const abilities = json_get(reply, "ata_sct_capabilities");
    if (json_get_flag(control, "enabled"))
        reading->recovery = RECOVERY_ON;
    else if (is_false(control, "enabled"))
        reading->recovery = RECOVERY_OFF;
    else if (json_get(reply, "ata_smart_data") &&
             !json_get_flag(abilities, "error_recovery_control_supported"))
        reading->recovery = RECOVERY_UNSUPPORTED;
}

static void read_scsi(struct smart_reading *reading, const struct json_object *reply)
{
    static const char *const operations[] = {"read", "write", "verify"};
    add_figure(reading, SMART_REALLOCATED, reply, "scsi_grown_defect_list");
    add_figure(reading, SMART_PENDING, json_get(reply, "scsi_pending_defects"), "count");
    add_figure(reading, SMART_WEAR_PERCENT, reply, "scsi_percentage_used_endurance_indicator");
    for (size_t i = 0; i < COUNT_OF(operations); i++)
        add_figure(reading, SMART_UNCORRECTED,
                   json_get(json_get(reply, "scsi_error_counter_log"), operations[i]),
                   "total_uncorrected_errors");
    const struct json_object *const exception = json_get(json_get(reply, "smart_status"), "scsi");
    if (json_get_number(exception, "asc"))
        worsen(reading,
               json_get_number(exception, "asc") == SCSI_MERE_WARNING ? SMART_WARNING : SMART_FAILING, "%s",
               json_get_text(exception, "ie_string"));
}

static void read_nvme(struct smart_reading *reading, const struct json_object *log)
{
    static const char *const bits[] = {"its spare blocks are running out", "its temperature is out of range",
                                       "its reliability is degraded", "it has become read-only",
                                       "the backup of its cache has failed"};
    add_figure(reading, SMART_UNCORRECTED, log, "media_errors");
    add_figure(reading, SMART_WEAR_PERCENT, log, "percentage_used");
    for (size_t bit = 0; bit < COUNT_OF(bits); bit++)
        if (json_get_number(log, "critical_warning") >> bit & 1)
            worsen(reading, 1U << bit == NVME_TEMPERATURE ? SMART_WARNING : SMART_FAILING, "%s", bits[bit]);
}

static struct smart_reading judge(const struct json_object *reply)
{
    const struct json_object *const program = json_get(reply, "smartctl"), *const verdict = json_get(
                                                                               reply, "smart_status");
    const struct json_object *const messages = json_get(program, "messages");
    if (json_get_number(program, "exit_status") == EXIT_ASLEEP)
        return (struct smart_reading){.state = SMART_ASLEEP};
    if (json_get_number(program, "exit_status") == EXIT_CANNOT_TELL)
        return smart_unknown("it cannot say whether it is asleep, so it is not asked");
    if (!json_get_flag(verdict, "passed") && !is_false(verdict, "passed"))
        return smart_unknown("%s", json_count(messages)
                                       ? json_get_text(json_object_array_get_idx(messages, 0), "string")
                                       : "it gives no verdict");
    struct smart_reading reading = {.state = SMART_PASSED};
    add_figure(&reading, SMART_TEMPERATURE, json_get(reply, "temperature"), "current");
    add_figure(&reading, SMART_POWER_ON_HOURS, json_get(reply, "power_on_time"), "hours");
    read_scsi(&reading, reply);
    read_nvme(&reading, json_get(reply, "nvme_smart_health_information_log"));
    /* SCSI and NVMe disks fail the check for heat too, and have said so by now. */
    const bool explained = reading.state != SMART_PASSED;
    read_ata(&reading, reply);
    if (is_false(verdict, "passed") && !explained)
        worsen(&reading, SMART_FAILING, "it fails its own health check");
    if (reading.figures[SMART_PENDING].value)
        worsen(&reading, SMART_WARNING, "unreadable sectors: %" PRIu64, reading.figures[SMART_PENDING].value);
    if (reading.figures[SMART_WEAR_PERCENT].value >= 100)
        worsen(&reading, SMART_WARNING, "it has used up its rated endurance");
    return reading;
}

struct smart_reading smart_parse(const char *bytes, size_t length)
{
    if (length > SMART_MOST_REPLY)
        return smart_unknown("smartctl printed more than %d bytes", SMART_MOST_REPLY);
    struct json_tokener *const tokener = json_tokener_new_ex(MOST_NESTING);
    REQUIRE(tokener);
    SCOPED_JSON struct json_object *reply =
        length ? json_tokener_parse_ex(tokener, bytes, (int)length) : NULL;
    json_tokener_free(tokener);
    return json_object_is_type(reply, json_type_object) ? judge(reply)
                                                        : smart_unknown("smartctl printed no JSON");
}
