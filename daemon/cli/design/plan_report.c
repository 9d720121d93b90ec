#include "daemon/cli/design/plan_report.h"

#include "daemon/cli/base/cli.h"

#include <math.h>
#include <stdio.h>

enum { DISKS_PER_LINE = 8 };

/* The model says nothing useful below this. */
static const double LEAST_SHOWN_LOSS = 1e-15;

/* Rounded down, so that 100% means all. */
static struct short_text format_share(double share)
{
    struct short_text text;
    if (share >= 0.9999)
        snprintf(text.text, sizeof text.text, ">99.99%%");
    else
        snprintf(text.text, sizeof text.text, "%.4g%%", floor(share * 10000 + 1e-6) / 100);
    return text;
}

static struct short_text format_hours(double seconds)
{
    struct short_text text;
    const double hours = seconds / 3600;
    snprintf(text.text, sizeof text.text, hours >= 10 && hours < 1e5 ? "%.0f h" : "%.2g h", hours);
    return text;
}

static struct short_text format_loss(const struct figures *figures)
{
    struct short_text text;
    if (figures->annual_loss < LEAST_SHOWN_LOSS)
        snprintf(text.text, sizeof text.text, "<%.0e", LEAST_SHOWN_LOSS);
    else
        snprintf(text.text, sizeof text.text, "%s%.1e", figures->estimated ? "~" : "", figures->annual_loss);
    return text;
}

static struct short_text format_placement(const struct figures *figures)
{
    struct short_text text;
    if (figures->shape[0])
        snprintf(text.text, sizeof text.text, "%.31s", figures->shape);
    else if (figures->distributed_spares > 0)
        snprintf(text.text, sizeof text.text, "%s +%u", placement_name(figures->placement),
                 figures->distributed_spares);
    else
        snprintf(text.text, sizeof text.text, "%s", placement_name(figures->placement));
    return text;
}

static int widest_code(const struct figures_list *list)
{
    size_t width = 0;
    for (uint32_t i = 0; i < list->count; i++)
        width = max_u64(width, strlen(list->entries[i].code));
    return (int)width;
}

/* Baselines have no number. */
static void print_row(const struct figures *figures, uint32_t number, int width)
{
    printf("%s%2.0u  %-*s  %-15s %5.1f%% %8u %7s %7s %6.3g %6.4g %5.1f %8s %9s%s\n",
           cli_colour(number == 1 ? COLOUR_GREEN : COLOUR_PLAIN), number, width, figures->code,
           format_placement(figures).text, 100 * figures->efficiency, figures->tolerates,
           format_share(figures->survives[0]).text, format_share(figures->survives[1]).text,
           figures->update_cost, round(figures->repair_reads * 10) / 10, figures->write_skew,
           format_hours(figures->rebuild_seconds).text, format_loss(figures).text, cli_colour(COLOUR_PLAIN));
}

static void print_advantages(const struct figures *baseline, const struct figures *first)
{
    const struct {
        bool holds;
        const char *words;
    } advantages[] = {
        {baseline->efficiency > first->efficiency + 1e-9, "more usable space"},
        {baseline->update_cost < first->update_cost - 1e-9, "cheaper writes"},
        {baseline->repair_reads < first->repair_reads - 1e-9, "cheaper repair"},
        {baseline->write_skew < first->write_skew * 0.9, "more even writes"},
        {baseline->annual_loss < first->annual_loss * 0.9, "less risk"},
    };
    bool any = false;

    for (size_t i = 0; i < COUNT_OF(advantages); i++) {
        if (advantages[i].holds && !any)
            printf("Against layout 1, %s has", baseline->code);
        if (advantages[i].holds)
            printf("%s %s", any ? "," : "", advantages[i].words);
        any |= advantages[i].holds;
    }
    if (any)
        puts(".");
}

static void print_notes(const struct plan_report *plan)
{
    const struct reliability_model *const model = &plan->request.model;
    const uint32_t disks = plan->request.array.members;

    puts(
        "\nsurvives: any so many failures; +1, +2: the share of larger failures survived. update: chunks "
        "written for\n"
        "a small write. repair: chunks read for one rebuilt. skew: the busiest disk's writes over the mean.\n"
        "declustered +S: with S distributed spares. ~: from an estimate of the fatal sets.");
    printf("Model: disks of %s fail independently, %g%% a year, and are replaced in %s. A rebuild moves\n"
           "%s/s on a disk and %s/s in all, and meets %g unreadable sectors for each bit read.\n",
           format_size((uint64_t)model->disk_bytes).text, 100 * model->failure_rate,
           format_hours(model->replace_seconds).text, format_size((uint64_t)model->disk_speed).text,
           format_size((uint64_t)model->host_speed).text, model->unreadable_rate);
    if (plan->request.tolerate == 0 && planner_tolerance(disks) > 1)
        printf("Layouts that survive fewer than %u failures come last. ", planner_tolerance(disks));
    puts("Add --config, or --choice K, for a configuration.");
}

void plan_print_table(const struct plan_report *plan)
{
    const int width = (int)max_u64(widest_code(&plan->layouts), widest_code(&plan->baselines));

    printf("%s%2s  %-*s  %-15s %6s %8s %7s %7s %6s %6s %5s %8s %9s%s\n", cli_colour(COLOUR_BOLD), "", width,
           "code", "placement", "usable", "survives", "+1", "+2", "update", "repair", "skew", "rebuild",
           "loss/year", cli_colour(COLOUR_PLAIN));
    for (uint32_t i = 0; i < plan->layouts.count; i++)
        print_row(&plan->layouts.entries[i], i + 1, width);
    putchar('\n');
    for (uint32_t i = 0; i < plan->baselines.count; i++)
        print_row(&plan->baselines.entries[i], 0, width);
    putchar('\n');
    for (uint32_t i = 0; i < plan->baselines.count; i++)
        print_advantages(&plan->baselines.entries[i], &plan->layouts.entries[0]);
    print_notes(plan);
}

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
    json_set_real(object, "cost", figures->cost);
}

static void add_list(struct json_object *array, const struct figures_list *list)
{
    for (uint32_t i = 0; i < list->count; i++)
        add_figures(json_append_object(array), &list->entries[i]);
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
    json_set_real(assumed, "unreadable_rate", model->unreadable_rate);
    json_set_real(assumed, "replace_seconds", model->replace_seconds);
    add_list(json_set_array(root, "layouts"), &plan->layouts);
    add_list(json_set_array(root, "baselines"), &plan->baselines);
    if (config)
        json_set_text(root, "config", config);
    cli_print_json(root);
}

char *plan_config(const struct figures *layout)
{
    char *text = NULL;
    size_t length;
    FILE *const out = open_memstream(&text, &length);

    REQUIRE(out);
    fprintf(out, "# %u disks, %.1f%% usable; failures always survived: %u.\n", layout->disks,
            100 * layout->efficiency, layout->tolerates);
    fprintf(out, "[array]\nname = \"tank\"\ncode = \"%s\"\nplacement = \"%s\"\n", layout->code,
            placement_name(layout->placement));
    if (layout->distributed_spares > 0)
        fprintf(out, "distributed_spares = %u\n", layout->distributed_spares);
    fputs("\n# These files, which `kirkman create` makes, are for a trial. For real disks, list their paths "
          "or a\n"
          "# pattern such as \"/dev/disk/by-id/wwn-*\", and remove file_size.\n"
          "file_size = \"256MiB\"\ndisks = [",
          out);
    for (uint32_t disk = 0; disk < layout->disks; disk++)
        fprintf(out, "%s\"d%u.img\",", disk % DISKS_PER_LINE == 0 ? "\n    " : " ", disk);
    fputs("\n]\n", out);
    REQUIRE(fclose(out) == 0);
    return text;
}
