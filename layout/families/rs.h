#pragma once

#include "layout/core/sums.h"
#include "layout/families/spec.h"

extern const struct family rs_family;

enum { RS_MAX_SYMBOLS = 256 };

/* The checks of a code over GF(256) in which any `data` symbols give all the others. */
struct sums rs_checks(uint32_t data, uint32_t checks);
