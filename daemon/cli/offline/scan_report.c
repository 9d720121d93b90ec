#include "daemon/cli/offline/scan_report.h"

#include "common/log.h"
#include "common/text.h"
#include "daemon/control/report.h"

#include <errno.h>
#include <inttypes.h>

void scan_describe(struct json_object *object, const struct census_array *array)
{
    const struct label_report *const label = array->label;
    json_set_text(object, "name", label->name);
    json_set_text(object, "uuid", format_uuid(label->array_uuid).text);
    json_set_text(object, "state", array_state_name(array->state));
    json_set_text(object, "reason", array->reason);
    json_set_number(object, "tolerates", array->tolerates);
    json_set_number(object, "size", label->size);
    report_layout(object, label->layout, label->member_count, label->chunk_bytes);
    json_set_flag(object, "clean", label->clean);
    json_set_text(object, "owner", label->owner);
    json_set_number(object, "updated", label->updated);
    struct json_object *const disks = json_set_array(object, "disks");
    for (const struct census_disk *from = array->disks; from < array->disks + array->disk_count; from++) {
        struct json_object *const disk = json_append_object(disks);
        json_object_object_add(disk, "index", from->member < 0 ? NULL : json_object_new_int(from->member));
        json_set_text(disk, "path", from->sighting->path);
        json_set_text(disk, "state", census_role_name(from->role));
        json_set_text(disk, "model", from->facts.model[0] ? from->facts.model : NULL);
        json_set_text(disk, "serial", from->facts.serial[0] ? from->facts.serial : NULL);
    }
    struct json_object *const missing = json_set_array(object, "missing");
    for (uint32_t i = 0; i < label->member_count; i++) {
        if (!bitset_has(&array->missing, i))
            continue;
        struct json_object *const disk = json_append_object(missing);
        json_set_number(disk, "index", i);
        json_set_text(disk, "path", label->members[i].path);
    }
}

static void print_disk(const struct json_object *disk, const char *state, const char *lead)
{
    SCOPED char *index =
        json_get(disk, "index") ? xasprintf("%" PRIu64, json_get_number(disk, "index")) : xstrdup("-");
    SCOPED char *prefix = xasprintf("  %4s  %-12s", index, state);
    cli_print_wrapped(prefix, "%s%s%s%s%s%s", lead, json_get_text(disk, "path"),
                      json_get(disk, "model") ? "  " : "", json_get_text(disk, "model"),
                      json_get(disk, "serial") ? "  serial " : "", json_get_text(disk, "serial"));
}

void scan_print(const struct json_object *array)
{
    const char *const reason = json_get_text(array, "reason"), *const owner = json_get_text(array, "owner");
    cli_print("%s: %s", json_get_text(array, "name"), json_get_text(array, "state"));
    if (*reason)
        cli_print_wrapped("  Problem  ", "%s", reason);
    cli_print("  UUID     %s", json_get_text(array, "uuid"));
    cli_print_wrapped("  Layout   ", "%s on %" PRIu64 " disks, %s, %s placement",
                      format_size(json_get_number(array, "size")).text, json_get_number(array, "members"),
                      json_get_text(array, "code"), json_get_text(array, "placement"));
    cli_print_wrapped("  Last use ", "%s%s%s%s", format_date(json_get_number(array, "updated")).text,
                      *owner ? ", by " : "", owner,
                      json_get_flag(array, "clean") ? "" : "; running, or not stopped cleanly");
    const struct json_object *const disks = json_get(array, "disks"), *const missing =
                                                                          json_get(array, "missing");
    for (size_t i = 0; i < json_count(disks); i++) {
        const struct json_object *const disk = json_object_array_get_idx(disks, i);
        print_disk(disk, json_get_text(disk, "state"), "");
    }
    for (size_t i = 0; i < json_count(missing); i++)
        print_disk(json_object_array_get_idx(missing, i), "missing", "was ");
}

/* JSON's strings are also TOML's. */
static void append_string(char **text, const char *lead, const char *string, const char *tail)
{
    SCOPED_JSON struct json_object *value = json_text(string);
    text_append(text, "%s%s%s", lead, json_line(value), tail);
}

static void append_comment(char **text, const char *lead, const char *comment)
{
    SCOPED char *printable = text_printable(comment);
    text_append(text, "%s%s\n", lead, printable);
}

char *scan_config(const struct census_array *array, struct error *error)
{
    const struct label_report *const label = array->label;
    const struct census_disk *const end = array->disks + array->disk_count;
    for (const struct census_disk *disk = array->disks; disk < end; disk++) {
        if (disk->role != CENSUS_DUPLICATE)
            continue;
        fail(error, EEXIST, "name only the disks of the original, or only those of the copy",
             "more than one disk carries the label of member %d of %s; %s is one", disk->member, label->name,
             disk->sighting->path);
        return NULL;
    }
    char *text =
        xasprintf("# Array %s: %s on %u disks.\n"
                  "# The labels hold its layout, but not its hot spares, listeners or alerts.\n",
                  format_uuid(label->array_uuid).text, format_size(label->size).text, label->member_count);
    append_string(&text, "[array]\nname = ", label->name, "\ndisks = [\n");
    for (const struct census_disk *disk = array->disks; disk < end; disk++) {
        if (disk->role > CENSUS_REBUILDING)
            continue;
        SCOPED char *stable = device_stable_path(disk->sighting->path);
        SCOPED char *pattern = path_as_pattern(stable);
        append_string(&text, "    ", pattern, ",\n");
    }
    for (uint32_t i = 0; i < label->member_count; i++) {
        SCOPED char *lead = xasprintf("    # Disk %u is missing. It was ", i);
        if (bitset_has(&array->missing, i))
            append_comment(&text, lead, label->members[i].path);
    }
    text_append(&text, "]\n");
    return text;
}
