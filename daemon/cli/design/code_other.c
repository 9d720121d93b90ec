#include "daemon/cli/design/code_other.h"

#include "layout/families/families.h"
#include "layout/families/labelling.h"

#include <stdio.h>

enum { MOST_CAPACITIES_PRINTED = 32 };

int other_report_make(const struct spec *spec, int64_t budget, struct other_report *report,
                      struct error *error)
{
    *report = (struct other_report){.code = spec_build(spec, error)};
    if (!report->code)
        return -error->errnum;
    if (code_globals(report->code))
        report->global = global_report_new(report->code, budget);
    else if (spec->family == &projective_family)
        report->plane = projective_figures(spec_value(spec, "q"));
    else if (spec->family == &repetition_family)
        report->repetition = repetition_new(spec, error);
    return 0;
}

void other_report_free(struct other_report *report)
{
    code_free(report->code);
    free(report->global);
    free(report->plane);
    repetition_free(report->repetition);
}

/* The cells that a small write changes. */
static struct update_cost cell_cost(const struct code *code)
{
    const struct cell_list data = code_data(code);
    struct update_cost cost = {.least = UINT32_MAX};
    for (uint32_t i = 0; i < data.count; i++)
        update_cost_add(&cost, 1 + code_dependents(code, data.cells[i]).count);
    return cost;
}

/* The k from which on every k nodes hold all the symbols. */
static uint32_t last_capacity(const struct repetition *repetition)
{
    return repetition->nodes - repetition->copies + 1;
}

static uint32_t cells_per_check(const struct other_report *report)
{
    const uint32_t data = code_data(report->code).count;
    return (code_cells(report->code) - data) / (code_nodes(report->code) - data);
}

static void append_number(struct json_object *array, uint32_t number)
{
    json_object_array_add(array, json_object_new_uint64(number));
}

static void append_set(struct json_object *array, const struct bitset *set)
{
    bitset_for_each (number, set)
        append_number(array, number);
}

static void add_cost(struct json_object *json, const char *key, struct update_cost cost, uint32_t data)
{
    struct json_object *object = json_set_object(json, key);
    json_set_number(object, "min", cost.least);
    json_set_real(object, "mean", (double)cost.total / data);
    json_set_number(object, "max", cost.most);
}

/* The key has what is proved; KEY_at_most is the same where that is exact. */
static void add_bounds(struct json_object *json, const char *key, struct bounds bounds)
{
    SCOPED char *upper = xasprintf("%s_at_most", key);
    json_set_number(json, key, bounds.least);
    json_set_number(json, upper, bounds.most);
}

static void add_plane(const struct plane_figures *figures, struct json_object *json)
{
    const struct plane *plane = &figures->plane;
    json_set_number(json, "field", plane->prime);
    json_set_number(json, "length", plane->points);
    json_set_number(json, "dimension", figures->dimension);
    add_bounds(json, "distance", figures->distance);
    json_set_number(json, "locality", plane->order);
    json_set_number(json, "availability", plane->order + 1);
    add_cost(json, "update_cost", figures->cost, figures->dimension);
    add_bounds(json, "stopping_size", figures->stopping_size);
    append_set(json_set_array(json, "stopping_set"), &figures->stopping_set);
    append_set(json_set_array(json, "data_points"), &figures->data_points);
    struct json_object *differences = json_set_array(json, "difference_set");
    for (uint32_t i = 0; i <= plane->order; i++)
        append_number(differences, plane->differences[i]);
}

static void add_sums(const struct design *system, struct json_object *json)
{
    const struct block_sums sums = labelling_sums(system);
    const struct sum_limits limits = labelling_limits(system->points);
    json_set_text(json, "labelling", system->origin);
    json_set_number(json, "min_sum", sums.least);
    json_set_number(json, "max_sum", sums.most);
    json_set_number(json, "diff_sum", sums.most - sums.least);
    json_set_real(json, "ratio_sum", (double)sums.most / sums.least);
    struct json_object *bounds = json_set_object(json, "sum_bounds");
    json_set_number(bounds, "min_sum", limits.min_sum);
    json_set_number(bounds, "max_sum", limits.max_sum);
    json_set_number(bounds, "diff_sum", limits.diff_sum);
    json_set_number(bounds, "ratio_sum", limits.ratio_sum);
}

typedef struct bounds series(const struct repetition *repetition, uint32_t index);

static void add_series(struct json_object *json, const char *key, const struct repetition *repetition,
                       series *value, uint32_t count)
{
    SCOPED char *upper = xasprintf("%s_at_most", key);
    struct json_object *least = json_set_array(json, key), *most = json_set_array(json, upper);
    for (uint32_t i = 0; i < count; i++) {
        append_number(least, value(repetition, i).least);
        append_number(most, value(repetition, i).most);
    }
}

static void add_repetition(const struct repetition *repetition, struct json_object *json)
{
    json_set_number(json, "symbols", repetition->symbols);
    json_set_number(json, "rho", repetition->copies);
    json_set_number(json, "alpha", repetition->node_cells);
    json_set_number(json, "any", repetition->any);
    add_series(json, "capacity", repetition, repetition_capacity, last_capacity(repetition) + 1);
    add_series(json, "batch", repetition, repetition_batch, repetition->copies);
    if (repetition->ranked)
        add_sums(repetition->design, json);
}

void other_report_json(const struct other_report *report, struct json_object *json)
{
    json_set_flag(json, "servable", true);
    add_cost(json, "update_cells", cell_cost(report->code), code_data(report->code).count);
    if (report->plane) {
        add_plane(report->plane, json);
        json_set_number(json, "cells_per_check", cells_per_check(report));
    }
    if (report->global)
        global_report_json(report->global, json);
    if (report->repetition)
        add_repetition(report->repetition, json);
}

static void print_bounds(struct bounds bounds)
{
    printf(bounds.least == bounds.most ? "%u" : "%u-%u", bounds.least, bounds.most);
}

static void print_set(const struct bitset *set)
{
    bitset_for_each (number, set)
        printf(" %u", number);
    putchar('\n');
}

static void print_cost(const char *label, struct update_cost cost, uint32_t data, const char *unit)
{
    printf("%-11s a small write changes ", label);
    if (cost.least == cost.most)
        printf("%u %s\n", cost.least, unit);
    else
        printf("%u to %u %s, %.2f on average\n", cost.least, cost.most, unit, (double)cost.total / data);
}

static void print_plane(const struct other_report *report)
{
    const struct plane_figures *figures = report->plane;
    const struct plane *plane = &figures->plane;
    printf("Algebra     length %u, dimension %u, distance ", plane->points, figures->dimension);
    print_bounds(figures->distance);
    printf(", over GF(%u)\n", plane->prime);
    printf("Repair      locality %u, availability %u: from %u disks, in %u disjoint ways\n", plane->order,
           plane->order + 1, plane->order, plane->order + 1);
    print_cost("Update", figures->cost, figures->dimension, "disks");
    if (plane->prime > 2) {
        const uint32_t check_cells = cells_per_check(report);
        print_cost("", cell_cost(report->code), figures->dimension, "cells");
        printf("Checks      take %u cells each, so fixed placement leaves %.1f%% of equal disks usable\n",
               check_cells, 100.0 * figures->dimension / (plane->points * check_cells));
        printf("            and rotated placement %.1f%%\n",
               100.0 * figures->dimension / code_cells(report->code));
    }
    fputs("Stopping    the smallest set that stops peeling has ", stdout);
    print_bounds(figures->stopping_size);
    fputs(" points;\n            one is", stdout);
    print_set(&figures->stopping_set);
    printf("Lines       the shifts, modulo %u, of", plane->points);
    for (uint32_t i = 0; i <= plane->order; i++)
        printf(" %u", plane->differences[i]);
    fputs("\nData        on points", stdout);
    print_set(&figures->data_points);
}

static void print_sums(const struct design *system)
{
    const struct block_sums sums = labelling_sums(system);
    const struct sum_limits limits = labelling_limits(system->points);
    printf("Labelling   %s of Chee et al.; sums of the popularity ranks on each disk:\n", system->origin);
    printf("            MinSum   %5u   bound: at most %u\n", sums.least, limits.min_sum);
    printf("            MaxSum   %5u   bound: at least %u\n", sums.most, limits.max_sum);
    printf("            DiffSum  %5u   bound: at least %u\n", sums.most - sums.least, limits.diff_sum);
    printf("            RatioSum %5.2f   bound: at least %u\n", (double)sums.most / sums.least,
           limits.ratio_sum);
}

static void print_series(const struct repetition *repetition, series *value, uint32_t first, uint32_t last)
{
    for (uint32_t i = first; i <= last; i++) {
        putchar(' ');
        print_bounds(value(repetition, i));
    }
}

static void print_repetition(const struct repetition *repetition, uint32_t data)
{
    printf("Copies      %u of each of %u symbols; any %u disks hold M = %u different ones\n",
           repetition->copies, repetition->symbols, repetition->any, data);
    printf("Repair      a disk's %u cells are copied from %u other disks\n", repetition->node_cells,
           repetition->node_cells);
    fputs("Batch       t =", stdout);
    print_series(repetition, repetition_batch, 0, repetition->copies - 1);
    printf(" with 0 to %u disks down:\n            any t symbols take one read a disk\n",
           repetition->copies - 1);
    fputs("Capacity    M for any=1, 2, ...:", stdout);
    print_series(repetition, repetition_capacity, 1,
                 (uint32_t)min_u64(last_capacity(repetition), MOST_CAPACITIES_PRINTED));
    puts(last_capacity(repetition) > MOST_CAPACITIES_PRINTED ? " ..." : "");
    if (repetition->ranked)
        print_sums(repetition->design);
}

void other_report_print(const struct other_report *report)
{
    if (report->plane) {
        print_plane(report);
        return;
    }
    const uint32_t data = code_data(report->code).count;
    print_cost("Update", cell_cost(report->code), data, "cells");
    if (report->repetition)
        print_repetition(report->repetition, data);
    else if (report->global)
        global_report_print(report->global);
    else
        printf("Repair      from any %u other disk%s\n", data, data == 1 ? "" : "s");
}
