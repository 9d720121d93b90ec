/* The table of every family of codes. The families themselves know only spec.h. */
#pragma once

#include "layout/families/spec.h"

/* Ends with NULL. */
extern const struct family *const code_families[];

/* Checks names and ranges, but not that the code exists. Reads no file. */
int spec_parse(const char *text, struct spec *spec, struct error *error);
