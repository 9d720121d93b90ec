/* kirkman plan, as JSON and as a configuration. */
#include "daemon/cli/design/plan_report.h"

#include "daemon/cli/base/cli.h"

#include <math.h>
#include <stdio.h>

enum { DISKS_PER_LINE = 5, TRIAL_FILE_MIB = 256, MOST_TRIAL_FILE_MIB = 1 << 20 };

static void add_figures(struct json_object *object, const struct figures *figures)
{
    json_set_text(object, "code", figures->code);
    if (figures->shape[0])
        json_set_text(object, "groups", figures->shape);
    json_set_text(object, "placement", placement_name(figures->placement));
    json_set_number(object, "disks", figures->disks);
    json_set_number(object, "distributed_spares", figures->distributed_spares);
    json_set_number(object, "room", figures->room);
    json_set_real(object, "efficiency", figures->efficiency);
    json_set_number(object, "tolerates", figures->tolerates);

    struct json_object *const larger = json_set_array(object, "survives");
    for (uint32_t i = 0; i < PLANNER_LARGER_FAILURES && figures->tolerates + 1 + i <= figures->disks; i++) {
        struct json_object *const entry = json_append_object(larger);
        json_set_number(entry, "failures", figures->tolerates + 1 + i);
        json_set_real(entry, "share", figures->survives[i]);
    }
    json_set_flag(object, "estimated", figures->estimated);
    json_set_real(object, "update_cost", figures->update_cost);
    json_set_real(object, "repair_reads", figures->repair_reads);
    json_set_real(object, "write_skew", figures->write_skew);
    json_set_real(object, "rebuild_seconds", figures->rebuild_seconds);
    json_set_real(object, "annual_loss", figures->annual_loss);
    json_set_real(object, "independent_loss", figures->independent_loss);
    json_set_real(object, "cost", figures->cost);
}

static void add_list(struct json_object *array, const struct figures_list *list)
{
    for (uint32_t i = 0; i < list->count; i++)
        add_figures(json_append_object(array), &list->entries[i]);
}

static void add_zones(struct json_object *root, const struct plan_report *plan)
{
    struct json_object *const sizes = json_set_array(root, "disk_sizes");
    for (uint32_t disk = 0; disk < plan->sizes->count; disk++)
        json_object_array_add(sizes, json_object_new_uint64(plan->sizes->bytes[disk]));
    json_set_number(root, "raw_size", plan->sizes->total);
    json_set_number(root, "size", plan->usable_bytes);
    json_set_number(root, "unused_bytes", plan->unused_bytes);

    struct json_object *const zones = json_set_array(root, "zones");
    for (const struct reported_zone *zone = plan->zones; zone < plan->zones + plan->zone_count; zone++) {
        struct json_object *const object = json_append_object(zones);
        add_figures(object, &zone->figures);
        json_set_number(object, "size", zone->data);
        json_set_number(object, "bytes_per_disk", zone->room);
        struct json_object *const members = json_set_array(object, "members");
        bitset_for_each (member, &zone->members)
            json_object_array_add(members, json_object_new_uint64(member));
    }
}

void plan_print_json(const struct plan_report *plan, const char *config)
{
    SCOPED_JSON struct json_object *root = json_object_new_object();
    const struct reliability_model *const model = &plan->request.model;

    json_set_number(root, "disks", plan->request.array.members);
    struct json_object *const assumed = json_set_object(root, "model");
    json_set_real(assumed, "failure_rate", model->failure_rate);
    json_set_real(assumed, "disk_size", model->disk_bytes);
    json_set_real(assumed, "rebuild_speed", model->disk_speed);
    json_set_real(assumed, "host_speed", model->host_speed);
    json_set_flag(assumed, "solid_state", model->solid_state);
    json_set_real(assumed, "unreadable_rate", model->unreadable_rate);
    json_set_real(assumed, "replace_seconds", model->replace_seconds);
    json_set_real(assumed, "batch_chance", model->batch_chance);
    json_set_real(assumed, "batch_factor", model->batch_factor);
    json_set_number(assumed, "domains", plan->request.array.domain_count);
    json_set_real(assumed, "domain_rate", model->domain_rate);
    SCOPED char *reason = plan_reason(plan);
    json_set_text(root, "reason", reason);
    struct json_object *const best = json_set_object(root, "best_for");
    for (enum aim aim = 0; aim < AIMS; aim++)
        json_set_number(best, aim == AIM_SMALL_WRITES ? "small_writes" : aim_name(aim),
                        plan->best_for[aim] + 1);
    if (plan->sizes->listed)
        add_zones(root, plan);
    add_list(json_set_array(root, "layouts"), &plan->layouts);
    add_list(json_set_array(root, "baselines"), &plan->baselines);
    if (config)
        json_set_text(root, "config", config);
    cli_print_json(root);
}

/* The domains of a plan are runs of disks. */
static void write_domains(FILE *out, const struct layout_request *array)
{
    for (uint32_t i = 0; i < array->domain_count; i++) {
        const struct bitset *const members = &array->domains[i].members;
        const uint32_t first = bitset_next(members, 0);
        fprintf(out, "\n[[domain]]\nname = \"shelf-%u\"\ndisks = [\"d{%u..%u}.img\"]\n", i + 1, first,
                first + bitset_count(members) - 1);
    }
}

static void write_layout(FILE *out, const struct figures *layout)
{
    fprintf(out, "code = \"%s\"\nplacement = \"%s\"\n", layout->code, placement_name(layout->placement));
    if (layout->distributed_spares > 0)
        fprintf(out, "distributed_spares = %u\n", layout->distributed_spares);
}

static void write_zones(FILE *out, const struct plan_report *plan)
{
    const struct layout_request *const array = &plan->request.array;

    if (!plan->zones_are_auto) {
        fputs("# This is zone 1, with which the array is created. `kirkman reshape` then fills\n"
              "# the larger disks, with codes of its own choice.\n",
              out);
        write_layout(out, &plan->zones[0].figures);
        return;
    }
    fputs("code = \"auto\"\n", out);
    if (array->placement_given)
        fprintf(out, "placement = \"%s\"\n", placement_name(array->placement));
    if (array->distributed_spares > 0)
        fprintf(out, "distributed_spares = %u\n", array->distributed_spares);
}

/* `create` makes the smallest files. The others keep their proportion to those. */
static void write_larger_files(FILE *out, const struct disk_sizes *sizes)
{
    const char *heading = "# Make the larger ones first:\n";

    for (uint32_t first = 0, end = 1; first < sizes->count; first = end++) {
        while (end < sizes->count && sizes->bytes[end] == sizes->bytes[first])
            end++;
        if (sizes->bytes[first] == sizes->smallest)
            continue;
        const double size = TRIAL_FILE_MIB * (double)sizes->bytes[first] / (double)sizes->smallest;
        fprintf(out, "%s#   truncate -s %.0fM d{%u..%u}.img\n", heading, fmin(size, MOST_TRIAL_FILE_MIB),
                first, end - 1);
        heading = "";
    }
}

char *plan_config(const struct plan_report *plan, uint32_t index)
{
    const struct figures *const layout = &plan->layouts.entries[index];
    char *text = NULL;
    size_t length;
    FILE *const out = open_memstream(&text, &length);

    REQUIRE(out);
    fprintf(out, "# %u disks, %.1f%% usable; failures always survived: %u.\n", layout->disks,
            100 * layout->efficiency, layout->tolerates);
    fputs("[array]\nname = \"tank\"\n", out);
    if (index == 0 && plan->zone_count > 1)
        write_zones(out, plan);
    else
        write_layout(out, layout);
    fputs("\n# These files, which `kirkman create` makes, are for a trial. For real disks,\n"
          "# list their paths, and remove file_size.\n",
          out);
    if (plan->sizes->listed)
        write_larger_files(out, plan->sizes);
    fprintf(out, "file_size = \"%dMiB\"\ndisks = [", TRIAL_FILE_MIB);
    for (uint32_t disk = 0; disk < layout->disks; disk++)
        fprintf(out, "%s\"d%u.img\",", disk % DISKS_PER_LINE == 0 ? "\n    " : " ", disk);
    fputs("\n]\n", out);
    write_domains(out, &plan->request.array);
    REQUIRE(fclose(out) == 0);
    return text;
}
