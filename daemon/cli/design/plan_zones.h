/* What a plan gains when the disks' sizes are listed. */
#pragma once

#include "daemon/cli/design/plan_report.h"

/* Counts the usable share of each layout against all the disks' bytes, and sets the zones. If there are
 * several, they become layout 1. There must be a layout. */
void plan_add_zones(struct plan_report *plan);
