/* A stream that has lost a member also needs some checks. They are read in order with its data, since going
 * back for them would cost each member a seek. */
#pragma once

#include "daemon/array/export/read.h"

void read_inputs_plan(struct request_state *state); /* fills in `inputs`, by stripe */
