#include "daemon/cli/design/code_report.h"

#include "layout/code.h"
#include "layout/erc/order.h"

#include <inttypes.h>
#include <stdio.h>

enum { PANEL_WIDTH = 72, MOST_MATRIX_LINES = 110 };

static uint32_t cell_count(const struct erc_report *report)
{
    return report->used.count + report->used.points;
}

/* The data cells that `kirkman grow` can still add. */
static uint32_t room(const struct erc_report *report)
{
    if (cell_count(report) > CODE_MAX_CELLS)
        return 0;
    return min_u64(report->whole->count - report->used.count, CODE_MAX_CELLS - cell_count(report));
}

/* The most data cells that these checks could have with the same guarantee, or 0 if no bound applies. */
static uint64_t bound(const struct erc_report *report)
{
    const struct design *design = &report->used;
    if (report->verdict.l < design->k || !report->verdict.witness.block_count)
        return 0;
    const uint64_t most = erc_bound(design->points, design->k, report->verdict.l);
    return most <= INT64_MAX ? most : 0;
}

static uint32_t *group_sizes(const struct design *design)
{
    uint32_t *sizes = design_degrees(design);
    for (uint32_t point = 0; point < design->points; point++)
        sizes[point]++;
    return sizes;
}

static void append_numbers(struct json_object *array, const uint32_t *numbers, uint32_t count,
                           uint32_t offset)
{
    for (uint32_t i = 0; i < count; i++)
        json_object_array_add(array, json_object_new_uint64(offset + numbers[i]));
}

static struct json_object *append_array(struct json_object *array)
{
    struct json_object *child = json_object_new_array();
    json_object_array_add(array, child);
    return child;
}

static void add_witness(const struct erc_report *report, struct json_object *json)
{
    const struct witness *witness = &report->verdict.witness;
    if (!witness->block_count) {
        json_object_object_add(json, "witness", NULL);
        return;
    }
    struct json_object *object = json_set_object(json, "witness");
    append_numbers(json_set_array(object, "data"), witness->blocks, witness->block_count, 0);
    append_numbers(json_set_array(object, "checks"), witness->checks, witness->check_count, 0);
    struct json_object *cells = json_set_array(object, "cells");
    append_numbers(cells, witness->blocks, witness->block_count, 0);
    append_numbers(cells, witness->checks, witness->check_count, report->used.count);
}

static void add_blocks(const struct erc_report *report, struct json_object *json)
{
    const struct design *design = &report->used;
    struct json_object *blocks = json_set_array(json, "blocks");
    for (uint32_t i = 0; i < design->count; i++) {
        struct json_object *block = append_array(blocks);
        for (uint32_t j = 0; j < design->k; j++)
            json_object_array_add(block, json_object_new_int(design_block(design, i)[j]));
    }
    const uint32_t class_size = design_class_size(design);
    if (!class_size) {
        json_object_object_add(json, "resolution", NULL);
        return;
    }
    struct json_object *classes = json_set_array(json, "resolution");
    for (uint32_t first = 0; first < design->count; first += class_size) {
        struct json_object *members = append_array(classes);
        for (uint32_t i = first; i < first + class_size; i++)
            json_object_array_add(members, json_object_new_uint64(i));
    }
}

void erc_report_json(const struct erc_report *report, struct json_object *json)
{
    const struct design *design = &report->used;
    json_set_text(json, "construction", design->origin);
    json_set_number(json, "k", design->k);
    json_set_number(json, "l", report->verdict.l);
    json_set_flag(json, "l_exact", verdict_exact(&report->verdict));
    json_set_number(json, "l_at_most", report->verdict.at_most);
    add_witness(report, json);
    json_set_real(json, "overhead", (double)design->points / design->count);
    if (bound(report)) {
        json_set_number(json, "bound", bound(report));
        json_set_number(json, "below_bound", bound(report) - design->count);
    } else {
        json_object_object_add(json, "bound", NULL);
        json_object_object_add(json, "below_bound", NULL);
    }
    json_set_number(json, "room", room(report));
    json_set_flag(json, "servable", cell_count(report) <= CODE_MAX_CELLS);
    json_set_number(json, "ordering_spread", design_spread(report->whole));
    SCOPED uint32_t *sizes = group_sizes(design);
    append_numbers(json_set_array(json, "group_sizes"), sizes, design->points, 0);
    add_blocks(report, json);
}

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static void print_l(const struct erc_report *report)
{
    const struct verdict *verdict = &report->verdict;
    const uint32_t k = report->used.k;
    if (verdict_exact(verdict))
        printf("Resilience  k = %u, l = %u\n", k, verdict->l);
    else
        printf("Resilience  k = %u, l is at least %u and at most %u; a larger --effort may settle it\n", k,
               verdict->l, verdict->at_most);
    if (verdict->l > k)
        cli_print_wrapped("            ",
                          "any %u disks may fail unless they include a data disk and its %u check%s",
                          verdict->l, k, plural(k));
    if (verdict->at_most < k)
        printf("            %snot a %u-ERC:%s every write pays for %u checks, but %u failures can be fatal\n",
               cli_colour(COLOUR_RED), k, cli_colour(COLOUR_PLAIN), k, verdict->at_most + 1);
}

static void print_witness(const struct erc_report *report)
{
    const struct witness *witness = &report->verdict.witness;
    if (!witness->block_count) {
        puts("Witness     none: no two data cells share a check, so only a data disk and its checks are "
             "fatal");
        return;
    }
    printf("Witness     losing these %u is fatal: data", witness->block_count + witness->check_count);
    for (uint32_t i = 0; i < witness->block_count; i++)
        printf(" %u", witness->blocks[i]);
    if (witness->check_count)
        fputs(", checks", stdout);
    for (uint32_t i = 0; i < witness->check_count; i++)
        printf(" %u", witness->checks[i]);
    putchar('\n');
}

static void print_groups(const struct erc_report *report)
{
    SCOPED uint32_t *sizes = group_sizes(&report->used);
    uint32_t least = UINT32_MAX, most = 0;
    for (uint32_t point = 0; point < report->used.points; point++) {
        least = min_u64(least, sizes[point]);
        most = max_u64(most, sizes[point]);
    }
    printf("Groups      %u", least);
    if (least != most)
        printf(" to %u", most);
    puts(" disks each; a repair reads the rest of one group");
    const uint32_t class_size = design_class_size(report->whole);
    if (class_size && report->whole->points > 1)
        cli_print_wrapped(
            "Ordering    ",
            "resolved into %u parallel classes of %u: group sizes stay within 1 at every data=N",
            report->whole->count / class_size, class_size);
    else if (report->whole->points > 1)
        printf("Ordering    group sizes stay within %u along the order of the data cells\n",
               design_spread(report->whole));
}

static void print_size(const struct erc_report *report)
{
    const struct design *design = &report->used;
    if (bound(report) == design->count)
        printf("Bound       met: no code with this k and l has more data cells on %u checks\n",
               design->points);
    else if (bound(report))
        printf("Bound       %" PRIu64 " below the bound of %" PRIu64 " data cells on %u checks\n",
               bound(report) - design->count, bound(report), design->points);
    if (room(report))
        printf("Room        %u more data disk%s can be added\n", room(report), plural(room(report)));
    if (cell_count(report) <= CODE_MAX_CELLS)
        return;
    printf("Too wide    an array has at most %d cells", CODE_MAX_CELLS);
    if (design->points < CODE_MAX_CELLS)
        printf("; to serve this code, use data=%u or less", CODE_MAX_CELLS - design->points);
    putchar('\n');
}

static bool block_has(const struct design *design, uint32_t index, uint32_t point)
{
    for (uint32_t i = 0; i < design->k; i++) {
        if (design_block(design, index)[i] == point)
            return true;
    }
    return false;
}

/* Columns `first` up to `end`, with a gap and a label before every `run` of them. */
static void print_panel(const struct design *design, uint32_t first, uint32_t end, uint32_t run)
{
    printf("\n%s  data", cli_colour(COLOUR_DIM));
    for (uint32_t start = first; start < end; start += run)
        printf(" %-*u", start + run < end ? (int)run : 0, start);
    printf("%s\n", cli_colour(COLOUR_PLAIN));
    for (uint32_t point = 0; point < design->points; point++) {
        printf("%s%6u%s", cli_colour(COLOUR_DIM), point, cli_colour(COLOUR_PLAIN));
        for (uint32_t i = first; i < end; i++)
            printf("%s%c", i % run ? "" : " ", block_has(design, i, point) ? '#' : '.');
        putchar('\n');
    }
}

static void print_matrix(const struct erc_report *report, bool whole_matrix)
{
    const struct design *design = &report->used;
    const uint32_t class_size = design_class_size(report->whole);
    const uint32_t run = class_size >= 3 && class_size < PANEL_WIDTH ? class_size : 10;
    const uint32_t width = PANEL_WIDTH / (run + 1) * run;
    if (!whole_matrix && div_round_up(design->count, width) * design->points > MOST_MATRIX_LINES) {
        printf("\nThe incidence matrix is %u by %u; --matrix draws it.\n", design->points, design->count);
        return;
    }
    puts("\nIncidence matrix: each row is a check, the XOR of the data cells marked #.");
    for (uint32_t first = 0; first < design->count; first += width)
        print_panel(design, first, min_u64(first + width, design->count), run);
}

void erc_report_print(const struct erc_report *report, bool whole_matrix)
{
    const struct design *design = &report->used;
    print_l(report);
    print_witness(report);
    printf("Overhead    %.3f checks for each data cell; a small write changes %u disks\n",
           (double)design->points / design->count, design->k + 1);
    print_groups(report);
    print_size(report);
    printf("Built from  %s\n", design->origin);
    print_matrix(report, whole_matrix);
}
