/* Numbers, sizes and times, as people type and read them. Parsers ignore case and spaces around the
 * unit, and return false, leaving the result alone, for anything else or for a value that overflows. */
#pragma once

#include "common/util.h"

bool parse_number(const char *text, uint64_t *number); /* decimal, or hexadecimal after 0x */
bool parse_real(const char *text, double *real);       /* finite and not negative; "2%" is 0.02 */
/* "65536", "64k", "64 KiB", "1.5G". Every unit is a power of 1,024, "KB" too. */
bool parse_size(const char *text, uint64_t *bytes);
/* "200ms", "1.5 min", "1m30s". A bare number counts seconds. */
bool parse_time(const char *text, uint64_t *nanoseconds);

/* Returned by value, so that a call can stand in an argument list: format_size(bytes).text */
struct short_text {
    char text[32];
};

struct short_text format_size(uint64_t bytes);       /* "1.5 GiB" */
struct short_text format_time(uint64_t nanoseconds); /* "340 us", "2.5 s", "3 h 20 min" */
struct short_text format_date(uint64_t unix_time);   /* "2025-03-01 14:05:09 UTC", in local time */
