/* Nothing here binds a socket or looks up a name. */
#include "daemon/nbd/address.h"
#include "daemon/nbd/server.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <string.h>

static int check_listen(const char *text, bool allow_insecure, struct error *error)
{
    const struct nbd_options options = {
        .name = "tank", .listen = &text, .listen_count = 1, .allow_insecure = allow_insecure};
    return nbd_options_check(&options, error);
}

Test(address, only_local_listeners_pass_without_tls)
{
    static const char *const local[] = {"unix:/a/b.sock", "127.0.0.1:10809", "127.9.9.9:1", "[::1]:10809",
                                        "[::ffff:127.0.0.1]:1"};
    static const char *const exposed[] = {"0.0.0.0:10809",   "0:10809",         "[::]:10809",
                                          "192.0.2.1:10809", "[2001:db8::1]:1", "[::ffff:192.0.2.1]:1"};
    struct error error;
    for (size_t i = 0; i < COUNT_OF(local); i++)
        cr_assert_eq(check_listen(local[i], false, &error), 0, "%s", local[i]);
    for (size_t i = 0; i < COUNT_OF(exposed); i++) {
        cr_assert_eq(check_listen(exposed[i], false, &error), -EPERM, "%s", exposed[i]);
        cr_assert(strstr(error.remedy, "allow_insecure"));
        cr_assert_eq(check_listen(exposed[i], true, &error), 0, "%s", exposed[i]);
    }
}

Test(address, malformed_listeners_are_refused)
{
    static const char *const wrong[] = {"",
                                        "unix:",
                                        "10809",
                                        ":10809",
                                        "127.0.0.1",
                                        "[]:1",
                                        "[::1]",
                                        "127.0.0.1:65536",
                                        "127.0.0.1:-1",
                                        "::1:10809",
                                        "[::1:108",
                                        "/run/nbd.sock",
                                        "nbd://127.0.0.1:1"};
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        cr_assert_eq(check_listen(wrong[i], true, NULL), -EINVAL, "%s", wrong[i]);
    SCOPED char *too_long = xasprintf("unix:%0108d", 0);
    cr_assert_eq(check_listen(too_long, true, NULL), -ENAMETOOLONG);
}

Test(address, ranges_hold_exactly_their_addresses)
{
    static const struct {
        const char *range, *peer;
        bool holds;
    } cases[] = {
        {"192.0.2.7", "192.0.2.7:1", true},
        {"192.0.2.7", "192.0.2.6:1", false},
        {"192.0.2.64/26", "192.0.2.127:1", true},
        {"192.0.2.64/26", "192.0.2.128:1", false},
        {"192.0.2.64/26", "192.0.2.63:1", false},
        {"192.0.2.0/24", "[::ffff:192.0.2.9]:1", true},
        {"0.0.0.0/0", "198.51.100.1:1", true},
        {"0.0.0.0/0", "[2001:db8::1]:1", false},
        {"::/0", "[2001:db8::1]:1", true},
        {"::/0", "192.0.2.1:1", false},
        {"2001:db8::/33", "[2001:db8:7fff::1]:1", true},
        {"2001:db8::/33", "[2001:db8:8000::1]:1", false},
        {"::1", "[::1]:1", true},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct address_range range;
        struct address peer[ADDRESS_MAX_RESOLVED];
        cr_assert_eq(address_range_parse(cases[i].range, &range, NULL), 0);
        cr_assert_eq(address_resolve(cases[i].peer, peer, NULL), 1);
        cr_assert_eq(address_range_holds(&range, peer), cases[i].holds, "%s, %s", cases[i].range,
                     cases[i].peer);
    }
}

Test(address, malformed_ranges_are_refused)
{
    static const char *const wrong[] = {"",       "client", "192.0.2", "192.0.2.0/", "192.0.2.0/33",
                                        "::/129", "::/-1"};
    struct address_range range;
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        cr_assert_eq(address_range_parse(wrong[i], &range, NULL), -EINVAL, "%s", wrong[i]);
}
