#include "daemon/cli/offline/doubts.h"
#include "daemon/control/report.h"
#include "daemon/control/report_zones.h"
#include "daemon/host/blueprint.h"
#include "daemon/host/machine.h"

#include <errno.h>

static void print_created(const struct array_creation *creation, const char *config_argument, bool json)
{
    const struct layout *const layout = creation->layout;
    const uint32_t members = layout_members(layout);
    const struct reshape_shape *const shape = &creation->shape;
    const uint32_t tolerates = shape->tolerates;
    if (json) {
        SCOPED_JSON struct json_object *object = json_object_new_object();
        json_set_text(object, "name", creation->name);
        json_set_number(object, "size", creation->size);
        json_set_number(object, "member_size", creation->member_bytes);
        json_set_number(object, "tolerates", tolerates);
        report_layout(object, layout, members, creation->chunk_bytes);
        report_zone_shapes(object, shape);
        json_set_number(object, "unused_bytes", creation->unused_bytes);
        cli_print_json(object);
        return;
    }
    cli_print("Created %s: %s on %u disks of %s%s.", creation->name, format_size(creation->size).text,
              members, format_size(creation->member_bytes).text, shape->zone_count > 1 ? " or more" : "");
    if (shape->zone_count == 1)
        cli_print("Code %s, %s placement. It survives any %u disk failure%s.", code_spec(layout_code(layout)),
                  placement_name(layout_placement(layout)), tolerates, tolerates == 1 ? "" : "s");
    else
        cli_print("It has %u zones, and survives any %u disk failure%s:", shape->zone_count, tolerates,
                  tolerates == 1 ? "" : "s");
    for (uint32_t i = 0; shape->zone_count > 1 && i < shape->zone_count; i++)
        cli_print("  %s, %s, on %u disks", shape->zones[i].code, placement_name(shape->zones[i].placement),
                  shape->zones[i].disks);
    if (creation->unused_bytes)
        cli_print_wrapped(
            "", "%s on the larger disks is unused. Once it is serving, %s`kirkman reshape` puts that to use.",
            format_size(creation->unused_bytes).text, creation->compatible ? "`kirkman upgrade` and " : "");
    cli_print("Start it with: kirkman serve %s", config_argument);
}

int command_create(int argc, char **argv)
{
    bool force = false, compatible = false, json = false;
    struct guard guard = {0};
    const struct cli_option options[] = {
        {"force", NULL, "overwrite filesystems, partition tables and labels", .flag = &force},
        {"compatible", NULL, "let release 1 open it too, until kirkman upgrade", .flag = &compatible},
        GUARD_OPTION(&guard),
        {"json", NULL, "report as JSON", .flag = &json},
        {0},
    };
    cli_parse(argc, argv,
              &(struct cli_usage){
                  "CONFIG",
                  "Labels the disks as a new, empty array. If any of them holds something, is in use\n"
                  "or is listed twice, none is written to.",
                  1, 1, options});
    struct error error;
    SCOPED_CONFIG struct config *config = config_load(argv[1], &error);
    SCOPED_MACHINE struct machine machine = {0};
    __attribute__((cleanup(blueprint_free))) struct blueprint blueprint = {0};
    if (!config || machine_start(&machine, config->io, 0, &error) < 0 ||
        blueprint_make(&blueprint, config, &machine, &error) < 0)
        return cli_error(&error);
    if (compatible && code_is_extended(layout_code(blueprint.layout))) {
        fail(&error, EINVAL, "choose another code, or leave out --compatible",
             "release 1 has no code like %s", code_spec(layout_code(blueprint.layout)));
        return cli_error(&error);
    }
    doubt_arrival(&guard, &machine, &(struct arrival){config, &blueprint.paths, force, NULL});
    if (!guard_passes(&guard))
        return EXIT_FAILURE;

    struct array_creation creation = {
        .runtime = machine.runtime,
        .source = machine.source,
        .name = config->name,
        .layout = blueprint.layout,
        .zoning = spec_is_auto(config->code) ? &blueprint.request : NULL,
        .paths = (const char *const *)blueprint.paths.paths,
        .chunk_bytes = (uint32_t)config->chunk_bytes,
        .file_bytes = config->file_bytes,
        .disk_timeout = config->tunables.disk_timeout,
        .force = force,
        .compatible = compatible,
    };
    struct awaited created;
    array_create(&creation, awaited_begin(&created, machine.loop));
    if (awaited_end(&created, &error) < 0)
        return cli_error(&error);
    print_created(&creation, argv[1], json);
    return EXIT_SUCCESS;
}
