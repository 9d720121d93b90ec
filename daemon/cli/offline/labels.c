/* `examine` and `wipe`: one disk's label, with no daemon and no config. */
#include "daemon/cli/offline/doubts.h"
#include "daemon/control/report.h"
#include "daemon/control/report_zones.h"
#include "daemon/host/machine.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

#define DISK_TIMEOUT (30 * SECOND)

typedef void label_operation(struct label_access *access, struct array_call *call);

static int run_on_disk(label_operation *operation, const char *path, struct label_report *report,
                       struct error *error)
{
    SCOPED_MACHINE struct machine machine = {0};
    if (machine_start(&machine, IO_AUTO, 0, error) < 0)
        return -error->errnum;
    SCOPED char *absolute = cli_absolute(path);
    struct label_access access = {
        .runtime = machine.runtime, .source = machine.source, .path = absolute, .disk_timeout = DISK_TIMEOUT};
    struct awaited finished;
    operation(&access, awaited_begin(&finished, machine.loop));
    const int result = awaited_end(&finished, error);
    *report = access.report;
    return result;
}

static void print_label_json(const char *path, const struct label_report *label)
{
    SCOPED_JSON struct json_object *object = json_object_new_object();
    json_set_text(object, "path", path);
    json_set_text(object, "name", label->name);
    json_set_text(object, "uuid", format_uuid(label->array_uuid).text);
    json_set_text(object, "member_uuid", format_uuid(label->member_uuid).text);
    json_object_object_add(object, "index", label->member < 0 ? NULL : json_object_new_int(label->member));
    json_set_flag(object, "in_sync", label->in_sync);
    json_set_flag(object, "clean", label->clean);
    json_set_text(object, "owner", label->owner);
    json_set_number(object, "format_version", label->format_version);
    report_features(object, label->features);
    json_set_number(object, "valid_copies", label->valid_copies);
    json_set_text(object, "buried_under", label->buried_under[0] ? label->buried_under : NULL);
    json_set_number(object, "generation", label->generation);
    json_set_number(object, "created", label->created);
    json_set_number(object, "updated", label->updated);
    json_set_number(object, "size", label->size);
    json_set_number(object, "member_size", label->member_bytes);
    report_layout(object, label->layout, label->member_count, label->chunk_bytes);
    report_zones(object, label->zones, label->zone_count);
    cli_print_json(object);
}

static void print_label(const char *path, const struct label_report *label)
{
    cli_print("%s", path);
    cli_print("  Array     %s (%s), %s", label->name, format_uuid(label->array_uuid).text,
              format_size(label->size).text);
    cli_print("  Layout    %s, %s placement, %u disks of %s, %s chunks",
              code_spec(layout_code(label->layout)), placement_name(layout_placement(label->layout)),
              label->member_count, format_size(label->member_bytes).text,
              format_size(label->chunk_bytes).text);
    if (label->member < 0)
        cli_print("  Member    no longer one (%s)", format_uuid(label->member_uuid).text);
    else
        cli_print("  Member    %d (%s), %s when this label was written", label->member,
                  format_uuid(label->member_uuid).text, label->in_sync ? "in sync" : "out of sync");
    cli_print("  State     %s%s%s", label->clean ? "stopped cleanly" : "running, or not stopped cleanly",
              label->owner[0] ? "; last run by " : "", label->owner);
    cli_print("  Label     format %u, generation %" PRIu64 ", %u of 2 copies valid", label->format_version,
              label->generation, label->valid_copies);
    if (label->buried_under[0])
        cli_print("  Problem   under %s, so the array leaves this disk alone", label->buried_under);
    cli_print("  Created   %s", format_date(label->created).text);
    cli_print("  Updated   %s", format_date(label->updated).text);
}

/* udev takes a value as it stands, and puts it in names. As in libblkid, the safe form has underscores. */
static void print_udev_text(const char *key, const char *text, bool encoded)
{
    printf("%s=", key);
    for (const unsigned char *at = (const unsigned char *)text; *at; at++) {
        if (isalnum(*at) || strchr("#+-.:=@_", *at))
            putchar(*at);
        else if (encoded)
            printf("\\x%02x", *at);
        else
            putchar('_');
    }
    putchar('\n');
}

/* A disk that the array has let go is free. */
static void print_label_udev(const char *path, const struct label_report *label)
{
    (void)path;
    if (label->member < 0 || label->buried_under[0])
        return;
    SCOPED char *slot = xasprintf("%s:%d", label->name, label->member);
    printf("ID_FS_TYPE=kirkman_raid_member\nID_FS_USAGE=raid\nID_FS_VERSION=%u\n", label->format_version);
    for (int encoded = 0; encoded < 2; encoded++) {
        print_udev_text(encoded ? "ID_FS_LABEL_ENC" : "ID_FS_LABEL", slot, encoded);
        print_udev_text(encoded ? "ID_FS_UUID_ENC" : "ID_FS_UUID", format_uuid(label->array_uuid).text,
                        encoded);
    }
    print_udev_text("ID_FS_UUID_SUB", format_uuid(label->member_uuid).text, false);
    print_udev_text("KIRKMAN_ARRAY", label->name, false);
    printf("KIRKMAN_SLOT=%d\n", label->member);
}

int command_examine(int argc, char **argv)
{
    bool json = false, udev = false;
    const struct cli_option options[] = {{"udev", NULL, "print properties for udev to import", .flag = &udev},
                                         {"json", NULL, "report as JSON", .flag = &json},
                                         {0}};
    cli_parse(argc, argv,
              &(struct cli_usage){"PATH", "Shows the label of a disk, file or NBD URI. Writes nothing.", 1, 1,
                                  options});
    struct label_report label;
    struct error error;
    if (run_on_disk(array_examine, argv[1], &label, &error) < 0)
        return cli_error(&error);
    (udev ? print_label_udev : json ? print_label_json : print_label)(argv[1], &label);
    label_report_free(&label);
    return EXIT_SUCCESS;
}

static bool may_wipe(struct guard *guard, const char *path, const struct label_report *label)
{
    SCOPED_MACHINE struct machine machine = {0};
    struct error ignored;
    if (machine_start(&machine, IO_AUTO, 0, &ignored) == 0)
        doubt_wipe(guard, &machine, path, label);
    return guard_passes(guard);
}

int command_wipe(int argc, char **argv)
{
    bool json = false;
    struct guard guard = {0};
    const struct cli_option options[] = {
        GUARD_OPTION(&guard), {"json", NULL, "report as JSON", .flag = &json}, {0}};
    cli_parse(
        argc, argv,
        &(struct cli_usage){"PATH",
                            "Clears the labels of a disk, so that it is a member of nothing. This cannot be\n"
                            "undone. A disk that is in use, or has no label, is refused.",
                            1, 1, options});
    struct label_report label = {0};
    struct error error;
    const bool go_ahead =
        run_on_disk(array_examine, argv[1], &label, &error) < 0 || may_wipe(&guard, argv[1], &label);
    label_report_free(&label);
    if (!go_ahead)
        return EXIT_FAILURE;
    if (run_on_disk(array_wipe, argv[1], &label, &error) < 0)
        return cli_error(&error);
    SCOPED_JSON struct json_object *object = json_object_new_object();
    json_set_text(object, "wiped", argv[1]);
    if (json)
        cli_print_json(object);
    else
        cli_print("Cleared the labels of %s.", argv[1]);
    return EXIT_SUCCESS;
}
