/* What `kirkman code` has found out about a code that is not an ERC, and the two ways to show it. */
#pragma once

#include "daemon/cli/design/code_global.h"
#include "layout/families/plane.h"
#include "layout/families/repetition.h"

struct other_report {
    struct code *code; /* of the rest, at most one is set */
    struct global_report *global;
    struct plane_figures *plane;
    struct repetition *repetition;
};

int other_report_make(const struct spec *spec, int64_t budget, struct other_report *report,
                      struct error *error);
void other_report_free(struct other_report *report);

void other_report_json(const struct other_report *report, struct json_object *json);
void other_report_print(const struct other_report *report);
