#include "daemon/config/units.h"

#include <criterion/criterion.h>

struct spelling {
    const char *text;
    uint64_t value;
};

static void expect_values(bool (*parse)(const char *, uint64_t *), const struct spelling *spellings)
{
    for (; spellings->text; spellings++) {
        uint64_t value = 7;
        cr_expect(parse(spellings->text, &value), "\"%s\" was refused", spellings->text);
        cr_expect_eq(value, spellings->value, "\"%s\"", spellings->text);
    }
}

static void expect_refusals(bool (*parse)(const char *, uint64_t *), const char *const *texts)
{
    for (; *texts; texts++) {
        uint64_t value = 7;
        cr_expect(!parse(*texts, &value) && value == 7, "\"%s\" was accepted", *texts);
    }
}

Test(units, sizes)
{
    static const struct spelling good[] = {{"65536", 65536},
                                           {"64k", 65536},
                                           {"64K", 65536},
                                           {"64 KiB", 65536},
                                           {" 64 kb ", 65536},
                                           {"64\u00a0KiB", 65536},
                                           {"0x10000", 65536},
                                           {"065536", 65536},
                                           {"65536 bytes", 65536},
                                           {"1.5G", 3 * GIB / 2},
                                           {".5M", MIB / 2},
                                           {"8TiB", 8 * TIB},
                                           {"0", 0},
                                           {"18446744073709551615", UINT64_MAX},
                                           {0}};
    static const char *const bad[] = {"",
                                      "k",
                                      ".",
                                      "-1",
                                      "1,5G",
                                      "65,536",
                                      "64 kilo",
                                      "64k 1",
                                      "1.2.3",
                                      "1e3",
                                      "16384P",
                                      "18446744073709551616",
                                      "340282366920938463463374607431768211457k",
                                      "0x",
                                      NULL};
    expect_values(parse_size, good);
    expect_refusals(parse_size, bad);
}

Test(units, times)
{
    static const struct spelling good[] = {{"10", 10 * SECOND},
                                           {"10s", 10 * SECOND},
                                           {"10 S", 10 * SECOND},
                                           {"0.25", 250 * MILLISECOND},
                                           {"200ms", 200 * MILLISECOND},
                                           {"5us", 5 * MICROSECOND},
                                           {"1m30s", 90 * SECOND},
                                           {"1.5 min", 90 * SECOND},
                                           {"1 h 1 min", 3660 * SECOND},
                                           {"2 days", 172800 * SECOND},
                                           {0}};
    static const char *const bad[] = {"",           "s",       "-1s",        "1 000", "1h30",
                                      "10 parsecs", "999999d", "213503d 1d", NULL};
    expect_values(parse_time, good);
    expect_refusals(parse_time, bad);
}

Test(units, reals)
{
    double real = 0;
    cr_expect(parse_real("2 %", &real) && real == 0.02);
    cr_expect(parse_real("1e-15", &real) && real == 1e-15);
    cr_expect(!parse_real("nan", &real) && !parse_real("inf", &real) && !parse_real("-1", &real));
    cr_expect(!parse_real("", &real) && !parse_real("0,5", &real));
}

Test(units, formats)
{
    cr_expect_str_eq(format_size(0).text, "0 B");
    cr_expect_str_eq(format_size(64 * KIB).text, "64 KiB");
    cr_expect_str_eq(format_size(3 * GIB / 2).text, "1.5 GiB");
    cr_expect_str_eq(format_size(UINT64_MAX).text, "16.0 EiB");
    cr_expect_str_eq(format_time(340 * MICROSECOND).text, "340 us");
    cr_expect_str_eq(format_time(2500 * MILLISECOND).text, "2.5 s");
    cr_expect_str_eq(format_time(12000 * SECOND).text, "3 h 20 min");
}
