/* How much memory this process could have. */
#pragma once

#include "common/util.h"

uint64_t host_memory_bytes(void); /* the machine's, or the least limit of its control groups */
