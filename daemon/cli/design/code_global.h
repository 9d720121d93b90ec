/* What `kirkman code` says of a code with global checks: its repair reads, and how near its factors come to
 * decoding all that any could. */
#pragma once

#include "daemon/cli/base/cli.h"
#include "layout/erc/fatal.h"

struct global_report {
    const struct code *code;
    uint32_t first, last; /* the numbers of failures that are counted */
    struct fatal_count fatal[FATAL_MAX_SIZE + 1], at_best[FATAL_MAX_SIZE + 1];
};

/* Allocated. The code must outlive it. The budget is in the verifier's steps. */
struct global_report *global_report_new(const struct code *code, int64_t budget);

void global_report_json(const struct global_report *report, struct json_object *json);
void global_report_print(const struct global_report *report);
