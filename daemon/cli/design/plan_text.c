/* kirkman plan, as text of at most 80 columns. */
#include "daemon/cli/base/cli.h"
#include "daemon/cli/design/plan_report.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>

enum { COLUMNS = 80 };

/* Below this, what the model leaves out is sure to matter more. */
static const double LEAST_SHOWN_LOSS = 1e-10;

/* Phrases, joined as a list in a sentence. */
struct phrases {
    uint32_t count;
    char text[8][96];
};

PRINTF_LIKE(3, 4) static void add_phrase(struct phrases *phrases, bool holds, const char *format, ...)
{
    va_list arguments;

    if (!holds)
        return;
    REQUIRE(phrases->count < COUNT_OF(phrases->text));
    va_start(arguments, format);
    vsnprintf(phrases->text[phrases->count++], sizeof *phrases->text, format, arguments);
    va_end(arguments);
}

/* Allocated. */
static char *join(const struct phrases *phrases)
{
    char *text = xstrdup("");
    for (uint32_t i = 0; i < phrases->count; i++) {
        SCOPED char *before = text;
        text = xasprintf("%s%s%s", before,
                         i == 0                   ? ""
                         : i + 1 < phrases->count ? ", "
                                                  : " and ",
                         phrases->text[i]);
    }
    return text;
}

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
    if (hours >= 1e5 || hours < 0.1)
        snprintf(text.text, sizeof text.text, hours < 0.1 ? "<0.1 h" : ">10 y");
    else
        snprintf(text.text, sizeof text.text, hours >= 9.95 ? "%.0f h" : "%.1f h", hours);
    return text;
}

/* With one decimal, where there is room and it says something. */
static double rounded(double figure)
{
    return figure < 99.5 ? round(figure * 10) / 10 : round(figure);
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

static void print_figures(const struct figures *figures)
{
    printf("    %-15s %5.1f%% %8u %7s %6g %6g %4g %7s %9s\n", format_placement(figures).text,
           100 * figures->efficiency, figures->tolerates, format_share(figures->survives[0]).text,
           rounded(figures->update_cost), rounded(figures->repair_reads), rounded(figures->write_skew),
           format_hours(figures->rebuild_seconds).text, format_loss(figures).text);
}

/* The remark stands at the right margin, on the next line if need be. */
static void print_heading(uint32_t number, const char *name, const char *remark)
{
    const int room = COLUMNS - 4 - (int)strlen(name);
    if (!remark[0])
        printf("%3u %s\n", number, name);
    else if ((int)strlen(remark) < room)
        printf("%3u %s%*s\n", number, name, room, remark);
    else
        printf("%3u %s\n%*s\n", number, name, COLUMNS, remark);
}

/* Returns whether it was printed. */
static bool print_layout(const struct plan_report *plan, uint32_t index, bool always)
{
    struct phrases aims = {0};

    for (enum aim aim = 0; aim < AIMS; aim++)
        add_phrase(&aims, plan->best_for[aim] == index, "%s", aim_name(aim));
    if (!always && aims.count == 0)
        return false;
    SCOPED char *list = join(&aims);
    SCOPED char *remark =
        xasprintf("%s%s%s%s", index == 0 ? "first choice" : "", index == 0 && aims.count > 0 ? "; " : "",
                  aims.count > 0 ? "best for " : "", list);
    fputs(cli_colour(index == 0 ? COLOUR_GREEN : COLOUR_PLAIN), stdout);
    struct figures figures = plan->layouts.entries[index];
    if (index == 0 && plan->zone_count > 1) {
        snprintf(figures.code, sizeof figures.code, "%u zones", plan->zone_count);
        snprintf(figures.shape, sizeof figures.shape, "together");
    }
    print_heading(index + 1, figures.code, remark);
    print_figures(&figures);
    fputs(cli_colour(COLOUR_PLAIN), stdout);
    return true;
}

/* What one layout has over another. Allocated, and empty if there is nothing. */
static char *advantages(const struct figures *one, const struct figures *other)
{
    struct phrases list = {0};

    add_phrase(&list, one->efficiency > other->efficiency + 1e-9, "more usable space");
    add_phrase(&list, one->update_cost < other->update_cost - 1e-9, "cheaper writes");
    add_phrase(&list, one->repair_reads < other->repair_reads - 1e-9, "cheaper repair");
    add_phrase(&list, one->write_skew < other->write_skew * 0.9, "more even writes");
    add_phrase(&list, one->distributed_spares > 0 && other->distributed_spares == 0, "a distributed spare");
    add_phrase(&list, one->annual_loss < other->annual_loss * 0.9 && other->annual_loss > LEAST_SHOWN_LOSS,
               "less risk");
    return join(&list);
}

static char *reason_for_zones(const struct plan_report *plan)
{
    const struct disk_sizes *const sizes = plan->sizes;
    return xasprintf("Layout 1 has zones%s. Every other layout, and conventional RAID, takes only %s of each "
                     "disk, and leaves %s unused.",
                     plan->zones_are_auto ? ", as code = \"auto\" makes them" : "",
                     format_size(sizes->smallest).text,
                     format_size(sizes->total - sizes->count * sizes->smallest).text);
}

char *plan_reason(const struct plan_report *plan)
{
    if (plan->zone_count > 1)
        return reason_for_zones(plan);
    const struct figures *const first = plan->layouts.entries;
    const uint32_t enough = (uint32_t)min_u64(planner_tolerance(&plan->request), first->tolerates);
    const uint32_t roomiest = plan->best_for[AIM_SPACE], rival = roomiest > 0 ? roomiest : 1;
    SCOPED char *rule = xasprintf("Layout 1 has the lowest cost of those that survive any %u failure%s",
                                  enough, enough == 1 ? "" : "s");
    if (rival >= plan->layouts.count || first[rival].tolerates < enough)
        return xasprintf("%s.", rule);

    SCOPED char *gains = advantages(first, &first[rival]);
    if (!gains[0])
        return xasprintf("%s.", rule);
    if (roomiest == 0)
        return xasprintf("%s: against layout 2, it has %s.", rule, gains);
    return xasprintf("%s: against layout %u, it gives up %.1f%% of the space for %s.", rule, rival + 1,
                     100 * (1 - first->efficiency / first[rival].efficiency), gains);
}

static uint32_t least_disks_of_zone(const struct plan_report *plan)
{
    const struct figures *const first = plan->layouts.entries;
    return (uint32_t)min_u64(planner_tolerance(&plan->request), first->tolerates) +
           first->distributed_spares + 1;
}

static void print_zones(const struct plan_report *plan)
{
    printf("\nLayout 1 holds %s, on disks of %s in all", format_size(plan->usable_bytes).text,
           format_size(plan->sizes->total).text);
    puts(plan->zone_count > 1 ? ":" : ".");
    for (uint32_t i = 0; i < plan->zone_count && plan->zone_count > 1; i++) {
        const struct reported_zone *const zone = &plan->zones[i];
        printf("    zone %u holds %s, on %s of each of %u disks\n    %s\n", i + 1,
               format_size(zone->data).text, format_size(zone->room).text, zone->figures.disks,
               zone->figures.code);
        print_figures(&zone->figures);
    }
    if (plan->unused_bytes > 0)
        cli_print_wrapped("",
                          "It leaves %s unused. A further zone needs at least %u disks with room left%s, and "
                          "must add 1%% to the array.",
                          format_size(plan->unused_bytes).text, least_disks_of_zone(plan),
                          plan->request.array.domain_count > 0 ? ", in enough shelves" : "");
}

static void print_model(const struct plan_report *plan)
{
    const struct planner_request *const request = &plan->request;
    const struct reliability_model *const model = &request->model;

    cli_print_wrapped(
        "",
        "Model: %s disks of %s fail at %g%% a year, or %g times that in a bad batch (a chance of %g%%), "
        "and are replaced in %s. A rebuild moves %s/s on a disk and %s/s in all, and meets %g "
        "unreadable sectors for each bit read.",
        model->solid_state ? "solid-state" : "hard",
        plan->sizes->listed ? "these sizes" : format_size((uint64_t)model->disk_bytes).text,
        100 * model->failure_rate, model->batch_factor, 100 * model->batch_chance,
        format_time((uint64_t)model->replace_seconds * SECOND).text,
        format_size((uint64_t)model->disk_speed).text, format_size((uint64_t)model->host_speed).text,
        model->unreadable_rate);
    if (request->array.domain_count > 0)
        cli_print_wrapped("", "Each of %u domains is lost for good at %g%% a year.",
                          request->array.domain_count, 100 * model->domain_rate);
    else
        puts("No shelf is lost whole; --domain-size counts that too.");
}

void plan_print_text(const struct plan_report *plan, bool all)
{
    uint32_t shown = 0;

    printf("%s    %-15s %6s %8s %7s %6s %6s %4s %7s %9s%s\n", cli_colour(COLOUR_BOLD), "code, placement",
           "usable", "survives", "+1", "update", "repair", "skew", "rebuild", "loss/year",
           cli_colour(COLOUR_PLAIN));
    for (uint32_t i = 0; i < plan->layouts.count; i++)
        shown += print_layout(plan, i, all || i == 0);
    putchar('\n');
    SCOPED char *reason = plan_reason(plan);
    cli_print_wrapped("", "%s", reason);
    if (plan->sizes->listed)
        print_zones(plan);
    puts("\nConventional RAID, against layout 1:");
    for (uint32_t i = 0; i < plan->baselines.count; i++) {
        const struct figures *const baseline = &plan->baselines.entries[i];
        SCOPED char *gains = advantages(baseline, plan->layouts.entries);
        cli_print_wrapped("", "    %s%s%s", baseline->code, gains[0] ? " has " : "", gains);
        print_figures(baseline);
    }
    putchar('\n');
    puts("survives: any so many failures. +1: the share survived of one failure more.\n"
         "update: chunks written for a small write. repair: chunks read for one rebuilt.\n"
         "skew: the busiest disk's writes over the mean. +S: distributed spares. ~: about.");
    putchar('\n');
    print_model(plan);
    putchar('\n');
    if (shown < plan->layouts.count)
        printf("--all shows all %u layouts. ", plan->layouts.count);
    puts("--choice K prints a configuration for layout K.");
}
