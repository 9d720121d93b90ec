/* What `kirkman code` has found out about an ERC, and the two ways to show it. */
#pragma once

#include "daemon/cli/base/cli.h"
#include "layout/erc/verify.h"

struct erc_report {
    const struct design *whole;
    struct design used; /* the first blocks of `whole`, whose memory it shares */
    struct verdict verdict;
};

void erc_report_json(const struct erc_report *report, struct json_object *json);

/* Without `whole_matrix`, a large incidence matrix is left out. */
void erc_report_print(const struct erc_report *report, bool whole_matrix);
