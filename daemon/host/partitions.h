/* A pattern such as wwn-* also matches the links to each disk's partitions. */
#pragma once

#include "daemon/config/config.h"

/* Fails, naming the two, if array.disks stands for both a disk and one of its partitions. */
int partitions_check(const struct config *config, struct error *error);
