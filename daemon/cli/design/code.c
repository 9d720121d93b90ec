/* kirkman code: builds a code, verifies it and counts its fatal sets. An ERC is studied as a design, so it
 * may be wider than an array can be. */
#include "layout/code.h"
#include "daemon/cli/design/code_other.h"
#include "daemon/cli/design/code_report.h"
#include "layout/erc/fatal.h"
#include "layout/families/erc.h"
#include "layout/families/families.h"
#include "layout/placement/nodes.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

enum { MOST_EFFORT = 1000, EXAMPLE_WIDTH = 23 };

struct request {
    bool json, matrix, count_fatal;
    uint64_t fatal_size;
    int64_t budget;
};

/* What every family has. */
struct summary {
    const char *spec;
    uint32_t disks, cells, data, tolerates;
    uint32_t fullest; /* the most cells of a row on one disk */
};

/* Under fixed placement, which is the default, the fullest disk decides how many rows fit. */
static double usable_share(const struct summary *summary)
{
    return (double)summary->data / (summary->disks * summary->fullest);
}

static struct json_object *summary_json(const struct summary *summary)
{
    struct json_object *json = json_object_new_object();
    json_set_text(json, "code", summary->spec);
    json_set_number(json, "disks", summary->disks);
    json_set_number(json, "data", summary->data);
    json_set_number(json, "checks", summary->cells - summary->data);
    json_set_number(json, "tolerates", summary->tolerates);
    json_set_real(json, "efficiency", usable_share(summary));
    json_set_real(json, "efficiency_rotated", (double)summary->data / summary->cells);
    return json;
}

static void print_summary(const struct summary *summary)
{
    cli_print("Code        %s", summary->spec);
    printf("Disks       %u, with %u data and %u check cells a row: %.1f%% usable\n", summary->disks,
           summary->data, summary->cells - summary->data, 100 * usable_share(summary));
    printf("Tolerates   any %u failed disk%s\n", summary->tolerates, summary->tolerates == 1 ? "" : "s");
}

static bool fits_integer(long double count)
{
    return count < (long double)INT64_MAX;
}

static void append_count(struct json_object *array, long double count)
{
    json_object_array_add(array, fits_integer(count) ? json_object_new_int64((int64_t)count)
                                                     : json_object_new_double((double)count));
}

static void add_fatal(const struct request *request, const struct fatal_count *counts,
                      struct json_object *json)
{
    if (!request->count_fatal)
        return;
    struct json_object *fatal = json_set_array(json, "fatal"), *exact = json_set_array(json, "fatal_exact");
    struct json_object *low = json_set_array(json, "fatal_low"), *high = json_set_array(json, "fatal_high");
    struct json_object *sets = json_set_array(json, "sets");
    for (uint32_t size = 0; size <= request->fatal_size; size++) {
        append_count(fatal, counts[size].fatal);
        json_object_array_add(exact, json_object_new_boolean(counts[size].exact));
        append_count(low, counts[size].low);
        append_count(high, counts[size].high);
        append_count(sets, counts[size].sets);
    }
}

static char *count_text(long double count, bool exact)
{
    return (exact ? fits_integer(count) : count < 1000) ? xasprintf("%.0Lf", count)
                                                        : xasprintf("%.2Le", count);
}

static void print_fatal(const struct request *request, const struct fatal_count *counts)
{
    if (!request->count_fatal)
        return;
    printf("\n%6s %19s %19s %10s\n", "Failed", "Fatal sets", "of", "Share");
    for (uint32_t size = 0; size <= request->fatal_size && counts[size].sets > 0; size++) {
        const struct fatal_count *count = &counts[size];
        SCOPED char *fatal = count_text(count->fatal, count->exact), *sets = count_text(count->sets, true);
        printf("%6u %19s %19s %9.3Lg%%", size, fatal, sets, 100 * count->fatal / count->sets);
        SCOPED char *low = count_text(count->low, false), *high = count_text(count->high, false);
        if (!count->exact)
            printf("  sampled: %s to %s", low, high);
        putchar('\n');
    }
}

static int report_erc(const struct spec *spec, const struct request *request)
{
    struct error error;
    uint32_t data;
    SCOPED_DESIGN struct design *design = erc_design(spec, &data, &error);
    if (!design)
        return cli_error(&error);
    struct erc_report report = {.whole = design, .used = *design};
    report.used.count = data;
    verify_design(&report.used, WITNESS_MAX, request->budget, &report.verdict);
    struct fatal_count counts[FATAL_MAX_SIZE + 1];
    count_design_fatal(&report.used, report.verdict.l, request->fatal_size, request->budget, counts);

    struct spec canonical = *spec;
    if (data == design->count)
        spec_unset(&canonical, "data");
    SCOPED char *name = spec_text(&canonical);
    const uint32_t cells = data + design->points;
    const struct summary summary = {name, cells, cells, data, verdict_tolerates(&report.verdict, design), 1};
    if (request->json) {
        SCOPED_JSON struct json_object *json = summary_json(&summary);
        add_fatal(request, counts, json);
        erc_report_json(&report, json);
        cli_print_json(json);
    } else {
        print_summary(&summary);
        erc_report_print(&report, request->matrix);
        print_fatal(request, counts);
    }
    return EXIT_SUCCESS;
}

static int report_other(const struct spec *spec, const struct request *request)
{
    struct error error;
    struct other_report report;
    if (other_report_make(spec, request->budget, &report, &error) < 0)
        return cli_error(&error);
    const struct code *code = report.code;
    struct fatal_count counts[FATAL_MAX_SIZE + 1];
    if (request->count_fatal)
        count_code_fatal(code, request->fatal_size, request->budget, counts);
    struct node_map nodes;
    node_map_init(&nodes, code);
    const struct summary summary = {code_spec(code),       code_nodes(code),     code_cells(code),
                                    code_data(code).count, code_tolerates(code), nodes.largest};
    if (request->json) {
        SCOPED_JSON struct json_object *json = summary_json(&summary);
        add_fatal(request, counts, json);
        other_report_json(&report, json);
        cli_print_json(json);
    } else {
        print_summary(&summary);
        other_report_print(&report);
        print_fatal(request, counts);
    }
    other_report_free(&report);
    return EXIT_SUCCESS;
}

static char *description(void)
{
    char *text = NULL;
    size_t length;
    FILE *stream = open_memstream(&text, &length);
    REQUIRE(stream);
    fputs(
        "Builds a code and verifies it. Where the table gives (k,l), the code survives any k failures, and\n"
        "any l that do not include a data disk and its k checks; ,data=N keeps its first N data cells,\n"
        ",split=N evens out its groups with N more checks, and ,global=G adds G checks over all the data.\n"
        "In a configuration, disks=N may be left out.\n",
        stream);
    for (const struct family *const *family = code_families; *family; family++) {
        const char *example = (*family)->example;
        if (strlen(example) > EXAMPLE_WIDTH) {
            fprintf(stream, "\n  %s", example);
            example = "";
        }
        fprintf(stream, "\n  %-*s %s", EXAMPLE_WIDTH, example, (*family)->summary);
    }
    fclose(stream);
    return text;
}

int command_code(int argc, char **argv)
{
    struct request request = {0};
    double effort = 1;
    const struct cli_option options[] = {
        {"fatal", "T", "count the fatal sets of up to T disks", .number = &request.fatal_size,
         .given = &request.count_fatal},
        {"effort", "N", "work N times as long before settling for bounds and samples (default 1)",
         .real = &effort},
        {"matrix", NULL, "draw the incidence matrix however large it is", .flag = &request.matrix},
        {"json", NULL, "print JSON", .flag = &request.json},
        {0},
    };
    SCOPED char *about = description();
    cli_parse(argc, argv, &(const struct cli_usage){"SPEC", about, 1, 1, options});
    if (request.fatal_size > FATAL_MAX_SIZE)
        return cli_usage_error(argv[0], "--fatal is at most %d", FATAL_MAX_SIZE);
    if (effort <= 0 || effort > MOST_EFFORT)
        return cli_usage_error(argv[0], "--effort must be above 0 and at most %d", MOST_EFFORT);
    request.budget = (int64_t)(effort * (double)VERIFY_BUDGET);

    struct error error;
    struct spec spec;
    if (spec_for_disks(argv[1], 0, &spec, &error) < 0)
        return cli_error(&error);
    return spec.family->design && !spec_given(&spec, "global") ? report_erc(&spec, &request)
                                                               : report_other(&spec, &request);
}
