/* Between a config and a layout: the array that a config asks for, and whether an existing one is that. */
#pragma once

#include "daemon/config/config.h"
#include "daemon/host/machine.h"

struct blueprint {
    struct path_list paths; /* one for each member */
    struct layout *layout;
    struct layout_request request; /* that it was made for */
    struct layout_domain *domains;
};

/* Opens no disk. Whatever the outcome, end with blueprint_free. */
int blueprint_make(struct blueprint *blueprint, const struct config *config, const struct machine *machine,
                   struct error *error);
void blueprint_free(struct blueprint *blueprint);

/* Fails if the config states something that the labels do not. -EINPROGRESS means only that it counts on a
 * growth that has not happened, or that the array has been reshaped since. */
int blueprint_compare(const struct config *config, const struct layout *layout, uint32_t chunk_bytes,
                      bool reshaped, struct error *error);
