/* The table of every family of codes. The families themselves know only spec.h. */
#pragma once

#include "layout/families/spec.h"

/* Ends with NULL. */
extern const struct family *const code_families[];

/* Checks names and ranges, but not that the code exists. Reads no file. */
int spec_parse(const char *text, struct spec *spec, struct error *error);

/* The same, and a name such as "raid6" becomes its code on this many disks; 0 if there is no array. */
int spec_for_disks(const char *text, uint32_t disks, struct spec *spec, struct error *error);

/* The code of a spec that spec_for_disks() gave. NULL on error. */
struct code *spec_build(const struct spec *spec, struct error *error);
