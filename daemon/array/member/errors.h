/* A disk's lifetime error counts: what its record said when this run took it over, and what the run has
 * added. They are saved with whichever label is written next, and never cause one. */
#pragma once

#include "daemon/array/member/tenant.h"

struct error_counts errors_in_lifetime(const struct tenant *tenant);
struct error_counts errors_in_this_run(const struct tenant *tenant); /* since they were cleared */
void errors_clear(struct tenant *tenant);
