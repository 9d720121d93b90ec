/* The families that are not (k,l)-ERCs. */
#pragma once

#include "layout/families/spec.h"

extern const struct family rs_family, projective_family, repetition_family;

/* What a search of bounded work has proved about a number. */
struct bounds {
    uint32_t least, most;
};
