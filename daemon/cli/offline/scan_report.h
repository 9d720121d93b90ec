/* The arrays that a scan found: for people, for programs, and as a config. */
#pragma once

#include "daemon/cli/base/cli.h"
#include "daemon/host/census.h"

void scan_describe(struct json_object *object, const struct census_array *array);
void scan_print(const struct json_object *array);

/* The text of a config that starts the array, allocated. NULL if the disks leave doubt about which to use. */
char *scan_config(const struct census_array *array, struct error *error);
