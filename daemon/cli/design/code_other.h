/* What `kirkman code` has found out about a code that is not an ERC, and the two ways to show it. */
#pragma once

#include "daemon/cli/base/cli.h"
#include "layout/families/plane.h"
#include "layout/families/repetition.h"

struct other_report {
    const struct family *family;
    struct code *code; /* NULL for a plane that no array can use */
    struct plane_figures plane;
    struct repetition *repetition;
};

int other_report_make(const struct spec *spec, struct other_report *report, struct error *error);
void other_report_free(struct other_report *report);

void other_report_json(const struct other_report *report, struct json_object *json);
void other_report_print(const struct other_report *report);
