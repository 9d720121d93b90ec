/* Slips that show on the disks themselves. Whatever cannot be read here is left for the command to report. */
#pragma once

#include "daemon/array/admin.h"
#include "daemon/cli/base/guard.h"
#include "daemon/config/config.h"
#include "daemon/host/machine.h"

/* Disks that are about to become members. */
struct arrival {
    const struct config *config;
    const struct path_list *paths;
    bool force;
    const struct json_object *status; /* of the running array that they join; NULL for a new one */
};

void doubt_arrival(struct guard *guard, struct machine *machine, const struct arrival *arrival);
void doubt_wipe(struct guard *guard, struct machine *machine, const char *path,
                const struct label_report *label);
