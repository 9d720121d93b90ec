#include "daemon/cli/design/code_global.h"

#include <stdio.h>

enum { SIZES_COUNTED = 4, STEPS_PER_TEST = 4000 };

static bool survives(const void *code, const struct bitset *lost)
{
    return code_recoverable(code, lost);
}

static bool survives_at_best(const void *code, const struct bitset *lost)
{
    return code_recoverable_at_best(code, lost);
}

/* Both counts draw the same sample, so they differ only where the factors do harm. */
struct global_report *global_report_new(const struct code *code, int64_t budget)
{
    struct global_report *report = xcalloc(1, sizeof *report);
    const uint32_t checks = code_cells(code) - code_data(code).count;
    report->code = code;
    report->first = code_tolerates(code) + 1;
    report->last = (uint32_t)min_u64(checks, code_tolerates(code) + SIZES_COUNTED);
    struct fatal_question question = {code_cells(code), code_tolerates(code), checks + 1, survives, code};
    count_fatal(&question, report->last, (uint64_t)budget / STEPS_PER_TEST, report->fatal);
    question.survives = survives_at_best;
    count_fatal(&question, report->last, (uint64_t)budget / STEPS_PER_TEST, report->at_best);
    return report;
}

static double decodable_share(const struct fatal_count *count)
{
    return (double)(1 - count->fatal / count->sets);
}

struct repair_reads {
    uint32_t least, most; /* for a data cell */
    double mean;          /* over all cells */
};

static struct repair_reads count_repair_reads(const struct code *code)
{
    struct repair_reads reads = {.least = UINT32_MAX};
    for (uint32_t cell = 0; cell < code_cells(code); cell++) {
        const uint32_t count = code_repair_reads(code, cell);
        reads.mean += (double)count / code_cells(code);
        if (code_is_data(code, cell)) {
            reads.least = (uint32_t)min_u64(reads.least, count);
            reads.most = (uint32_t)max_u64(reads.most, count);
        }
    }
    return reads;
}

/* A data cell and its checks are always fatal. */
static uint32_t tolerates_at_most(const struct code *code)
{
    uint32_t most = UINT32_MAX;
    for (uint32_t i = 0; i < code_data(code).count; i++)
        most = (uint32_t)min_u64(most, code_dependents(code, code_data(code).cells[i]).count);
    return most;
}

void global_report_json(const struct global_report *report, struct json_object *json)
{
    const struct repair_reads reads = count_repair_reads(report->code);
    json_set_number(json, "global", code_globals(report->code));
    json_set_number(json, "tolerates_at_most", tolerates_at_most(report->code));
    struct json_object *repair = json_set_object(json, "repair_reads");
    json_set_number(repair, "data_min", reads.least);
    json_set_number(repair, "data_max", reads.most);
    json_set_real(repair, "mean", reads.mean);
    struct json_object *sizes = json_set_array(json, "decodable");
    for (uint32_t size = report->first; size <= report->last; size++) {
        struct json_object *entry = json_append_object(sizes);
        json_set_number(entry, "failed", size);
        json_set_real(entry, "share", decodable_share(&report->fatal[size]));
        json_set_real(entry, "maximum", decodable_share(&report->at_best[size]));
        json_set_flag(entry, "exact", report->fatal[size].exact);
    }
}

void global_report_print(const struct global_report *report)
{
    const struct repair_reads reads = count_repair_reads(report->code);
    if (code_tolerates(report->code) < tolerates_at_most(report->code))
        printf("Bound       a write pays for %u checks, but only %u failures are proved to be survived\n",
               tolerates_at_most(report->code), code_tolerates(report->code));
    printf("Repair      a data disk from %u", reads.least);
    if (reads.most != reads.least)
        printf(" to %u", reads.most);
    printf(" read%s, a global check from %u; %.2f on average\n", reads.most == 1 ? "" : "s",
           code_data(report->code).count, reads.mean);
    for (uint32_t size = report->first; size <= report->last; size++)
        printf("%-11s %8.4f%% of %u failures; the most that any factors could is %.4f%%%s\n",
               size == report->first ? "Decodes" : "", 100 * decodable_share(&report->fatal[size]), size,
               100 * decodable_share(&report->at_best[size]), report->fatal[size].exact ? "" : " (sampled)");
}
