/* The names that other systems give their codes, such as "raid6". Each takes its width from the key `disks`,
 * or else from the array. */
#pragma once

#include "layout/families/spec.h"

extern const struct family raid5_family, raid6_family, raidz1_family, raidz2_family, raidz3_family,
    mirror_family;

/* Turns such a name into the spec of its code on `disks` disks, which is 0 if there is no array. Leaves any
 * other spec alone. */
int spec_resolve(struct spec *spec, uint32_t disks, struct error *error);
