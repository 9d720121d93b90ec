#pragma once

#include <stdint.h>

/* What a search of bounded work has proved about a number. */
struct bounds {
    uint32_t least, most;
};
