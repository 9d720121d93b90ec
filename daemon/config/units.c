#include "daemon/config/units.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)

struct unit {
    const char *names; /* each followed by a space */
    uint64_t scale;
};

static const struct unit size_units[] = {
    {" b byte bytes ", 1},
    {"k kb ki kib ", KIB},
    {"m mb mi mib ", MIB},
    {"g gb gi gib ", GIB},
    {"t tb ti tib ", TIB},
    {"p pb pi pib ", TIB << 10},
    {0},
};

static const struct unit time_units[] = {
    {"ns ", 1},
    {"us usec ", MICROSECOND},
    {"ms msec millisecond milliseconds ", MILLISECOND},
    {" s sec secs second seconds ", SECOND},
    {"m min mins minute minutes ", MINUTE},
    {"h hr hour hours ", HOUR},
    {"d day days ", DAY},
    {0},
};

/* Word processors put a no-break space between a number and its unit. */
static const char *skip_spaces(const char *text)
{
    static const char no_break[] = "\u00a0";
    for (;;) {
        if (*text == ' ' || *text == '\t')
            text++;
        else if (strncmp(text, no_break, strlen(no_break)) == 0)
            text += strlen(no_break);
        else
            return text;
    }
}

/* 0 if there is no such unit. */
static uint64_t unit_scale(const struct unit *units, const char *word, size_t length)
{
    for (const struct unit *unit = units; unit->names; unit++) {
        for (const char *name = unit->names; *name; name = strchr(name, ' ') + 1) {
            if (strncasecmp(name, word, length) == 0 && name[length] == ' ')
                return unit->scale;
        }
    }
    return 0;
}

/* Reads a decimal number and its unit. Returns what follows them, or NULL. */
static const char *read_quantity(const char *text, const struct unit *units, uint64_t *quantity)
{
    enum { MOST_DIGITS = 22 }; /* keeps the product below 2^128 */
    unsigned __int128 digits = 0, divisor = 1;
    unsigned count = 0;
    bool fraction = false;
    for (text = skip_spaces(text); isdigit((unsigned char)*text) || (*text == '.' && !fraction); text++) {
        if (*text == '.') {
            fraction = true;
            continue;
        }
        if (++count > MOST_DIGITS)
            return NULL;
        digits = digits * 10 + (unsigned)(*text - '0');
        divisor *= fraction ? 10 : 1;
    }
    text = skip_spaces(text);
    size_t length = 0;
    while (isalpha((unsigned char)text[length]))
        length++;
    const uint64_t scale = unit_scale(units, text, length);
    const unsigned __int128 value = digits * scale / divisor;
    if (!count || !scale || value > UINT64_MAX)
        return NULL;
    *quantity = (uint64_t)value;
    return skip_spaces(text + length);
}

bool parse_number(const char *text, uint64_t *number)
{
    text = skip_spaces(text);
    if (!isdigit((unsigned char)*text))
        return false;
    char *end = NULL;
    errno = 0;
    const uint64_t value = strtoull(text, &end, strncasecmp(text, "0x", 2) == 0 ? 16 : 10);
    if (errno || *skip_spaces(end))
        return false;
    *number = value;
    return true;
}

bool parse_real(const char *text, double *real)
{
    char *end = NULL;
    const double value = strtod(text, &end);
    const char *rest = skip_spaces(end);
    const bool percent = *rest == '%';
    if (end == text || *skip_spaces(rest + percent) || !isfinite(value) || value < 0)
        return false;
    *real = percent ? value / 100 : value;
    return true;
}

bool parse_size(const char *text, uint64_t *bytes)
{
    if (parse_number(text, bytes))
        return true;
    uint64_t value = 0;
    const char *const rest = read_quantity(text, size_units, &value);
    if (!rest || *rest)
        return false;
    *bytes = value;
    return true;
}

bool parse_time(const char *text, uint64_t *nanoseconds)
{
    uint64_t total = 0;
    for (bool first = true; first || *text; first = false) {
        uint64_t part = 0;
        const char *const rest = read_quantity(text, time_units, &part);
        if (!rest || __builtin_add_overflow(total, part, &total))
            return false;
        const bool has_unit = isalpha((unsigned char)*skip_spaces(text + strspn(text, "0123456789. \t")));
        if (!has_unit && (!first || *rest))
            return false;
        text = rest;
    }
    *nanoseconds = total;
    return true;
}

/* With one decimal, where that says something. */
static struct short_text format_scaled(uint64_t value, uint64_t scale, const char *unit)
{
    struct short_text out;
    const double scaled = (double)value / (double)scale;
    snprintf(out.text, sizeof out.text, "%.*f %s", value % scale && scaled < 99.95 ? 1 : 0, scaled, unit);
    return out;
}

struct short_text format_size(uint64_t bytes)
{
    static const char *const names[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    size_t power = 0;
    while (power + 1 < COUNT_OF(names) && bytes >> (10 * (power + 1)))
        power++;
    return format_scaled(bytes, (uint64_t)1 << (10 * power), names[power]);
}

static struct short_text format_pair(uint64_t large, const char *large_unit, uint64_t small,
                                     const char *small_unit)
{
    struct short_text out;
    if (small)
        snprintf(out.text, sizeof out.text, "%" PRIu64 " %s %u %s", large, large_unit, (unsigned)small,
                 small_unit);
    else
        snprintf(out.text, sizeof out.text, "%" PRIu64 " %s", large, large_unit);
    return out;
}

struct short_text format_time(uint64_t nanoseconds)
{
    if (nanoseconds >= DAY)
        return format_pair(nanoseconds / DAY, "d", nanoseconds % DAY / HOUR, "h");
    if (nanoseconds >= HOUR)
        return format_pair(nanoseconds / HOUR, "h", nanoseconds % HOUR / MINUTE, "min");
    if (nanoseconds >= MINUTE)
        return format_pair(nanoseconds / MINUTE, "min", nanoseconds % MINUTE / SECOND, "s");
    if (nanoseconds >= SECOND || nanoseconds == 0)
        return format_scaled(nanoseconds, SECOND, "s");
    if (nanoseconds >= MILLISECOND)
        return format_scaled(nanoseconds, MILLISECOND, "ms");
    return format_scaled(nanoseconds, MICROSECOND, "us");
}

struct short_text format_date(uint64_t unix_time)
{
    struct short_text out;
    struct tm local;
    const time_t seconds = (time_t)unix_time;
    if (!localtime_r(&seconds, &local) || !strftime(out.text, sizeof out.text, "%F %T %Z", &local))
        snprintf(out.text, sizeof out.text, "@%" PRIu64, unix_time);
    return out;
}
