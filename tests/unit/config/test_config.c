#include "common/bytes.h"
#include "common/rng.h"
#include "daemon/config/config.h"

#include <criterion/criterion.h>
#include <stdio.h>
#include <stdlib.h>

#define LEAST "[array]\nname = \"tank\"\ndisks = [\"d0.img\"]\n"
#define WHOLE                                                                                                \
    LEAST                                                                                                    \
    "spares = ['s.img']\ncode = 'file:blocks.txt,data=3'\nplacement = 'declustered'\n"                       \
    "distributed_spares = 2\nchunk_size = '128KiB'\nfile_size = '1G'\nio = 'direct'\ndisk_timeout = "        \
    "'2s'\n"                                                                                                 \
    "rebuild_limit = '200MiB/s'\nshared = true\nthreads = 3\n"                                               \
    "[cache]\nsize = '64M'\ndirectory = 'stage'\n"                                                           \
    "[export]\nlisten = ['unix:t.sock', '127.0.0.1:10809']\nread_only = true\nallow = '::1'\n"               \
    "tls_psk_file = 'keys'\nmax_connections = 9\nhandshake_timeout = 0.5\n"                                  \
    "[control]\nsocket = \"\"\"/run/t.ctl\"\"\"\nfault_injection = true # [[[[[[[[[ ......... \u00e9\n"      \
    "[events]\ncommand = ['./hook', 'a/b']\n"                                                                \
    "[[domain]]\nname = 'a'\ndisks = ['d0.img']\n[[domain]]\nname = 'b'\ndisks = ['d1.img']\n"

static struct config *parse(const char *text)
{
    struct error error;
    struct config *const config = config_parse(text, strlen(text), "/srv/a.toml", &error);
    cr_assert(config, "%s", error.cause);
    return config;
}

static void expect_mistake_in(const char *bytes, size_t length, const char *cause, const char *remedy)
{
    struct error error = {0};
    SCOPED_CONFIG struct config *config = config_parse(bytes, length, "/srv/a.toml", &error);
    cr_expect(!config && strstr(error.cause, cause) && strstr(error.remedy, remedy),
              "wanted \"%s\" and \"%s\", got \"%s\" and \"%s\"", cause, remedy, error.cause, error.remedy);
}

static void expect_mistake(const char *text, const char *cause, const char *remedy)
{
    expect_mistake_in(text, strlen(text), cause, remedy);
}

Test(config, defaults)
{
    setenv("KIRKMAN_RUNTIME_DIR", "/r", 1);
    SCOPED_CONFIG struct config *config = parse(LEAST);
    cr_expect_str_eq(config->code, "auto");
    cr_expect(config->chunk_bytes == 64 * KIB && !config->cache_bytes && !config->file_bytes);
    cr_expect(config->tunables.disk_timeout == 25 * SECOND && config->tunables.spare_delay == 25 * SECOND);
    cr_expect(!config->fault_injection && !config->allow_insecure && config->threads <= 4);
    SCOPED char *listener = xasprintf("unix:/r/tank-%08x/nbd.sock", config_hash("/srv/a.toml"));
    cr_assert_eq(config->listen.count, 1);
    cr_expect_str_eq(config->listen.paths[0], listener);
}

Test(config, every_kind_of_key)
{
    SCOPED_CONFIG struct config *config = parse(WHOLE);
    cr_expect_str_eq(config->code, "file:/srv/blocks.txt,data=3");
    cr_expect(config->placement == PLACEMENT_DECLUSTERED && config->distributed_spares == 2);
    cr_expect(config->chunk_bytes == 128 * KIB && config->file_bytes == GIB && config->io == IO_DIRECT);
    cr_expect(config->tunables.spare_delay == 2 * SECOND && config->tunables.rebuild_limit == 200 * MIB);
    cr_expect(config->shared && config->threads == 3 && config->cache_bytes == 64 * MIB);
    cr_expect_str_eq(config->cache_directory, "/srv/stage");
    cr_expect_str_eq(config->control_socket, "/run/t.ctl");
    cr_expect_str_eq(config->event_command.paths[0], "/srv/hook");
    cr_expect_str_eq(config->event_command.paths[1], "a/b");
    cr_expect(config->domain_count == 2 && strcmp(config->domains[1].disks.paths[0], "d1.img") == 0);
    cr_expect(config_line(config, "array.chunk_size") == 8 && !config_line(config, "array.spare_delay"));
    const struct nbd_options options = config_nbd_options(config);
    cr_expect_str_eq(options.listen[0], "unix:/srv/t.sock");
    cr_expect_str_eq(options.tls.psk_file, "/srv/keys");
    cr_expect(options.tls.required && options.read_only && options.allow_count == 1);
    cr_expect(options.max_connections == 9 && options.handshake_timeout == SECOND / 2);
}

Test(config, spellings_give_the_same_array)
{
    static const char *const sizes[] = {"131072",      "131_072", "'131072'", "'128k'",
                                        "\"128 KiB\"", "128k",    "128 K # x"};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        SCOPED char *text =
            xasprintf("\xef\xbb\xbf[array]\r\nname = 'Tank'\r\ndisks = 'mes donn\u00e9es/d 0.img'\r\n"
                      "chunk_size = %s\r\nplacement = ' Rotated'\r\ncode = 'AFFINE:Q=3,N=2'\r\n"
                      "shared = True\r\ndisk_timeout = 3s",
                      sizes[i]);
        SCOPED_CONFIG struct config *config = parse(text);
        SCOPED_PATHS struct path_list disks = config_expand(config, &config->disks);
        cr_expect_eq(config->chunk_bytes, 128 * KIB, "%s", sizes[i]);
        cr_expect(config->placement == PLACEMENT_ROTATED && config->shared &&
                  config->tunables.disk_timeout == 3 * SECOND);
        cr_expect_str_eq(config->code, "affine:q=3,n=2");
        cr_expect_str_eq(config->name, "Tank");
        cr_expect_str_eq(disks.paths[0], "/srv/mes donn\u00e9es/d 0.img");
    }
}

Test(config, mistakes_give_line_key_and_suggestion)
{
    static const char *const cases[][3] = {
        {LEAST "chunk_sise = 1", "/srv/a.toml:4: unknown key \"chunk_sise\" in [array]",
         "did you mean chunk_size?"},
        {LEAST "Code = 1", ":4: unknown key \"Code\"", "did you mean code?"},
        {LEAST "listen = []", ":4: unknown key \"listen\"", "move it under [export]"},
        {"name = 'x'", ":1: unknown key \"name\"", "move it under [array]"},
        {LEAST "[exprot]", ":4: unknown section \"exprot\"", "did you mean export?"},
        {LEAST "[[cache]]", ":4: cache must be a section", "[cache]"},
        {LEAST "\"code\\u0000x\" = 'auto'", "zero byte", ""},
        {LEAST "placement = 'rotate'", ":4: array.placement: \"rotate\"", "did you mean \"rotated\"?"},
        {LEAST "io = 'mmap'", ":4: array.io:", "\"auto\", \"direct\", \"buffered\""},
        {LEAST "chunk_size = '96k'", ":4: array.chunk_size: \"96k\" is not a power of two",
         "\"64 KiB\" or \"128 KiB\""},
        {LEAST "chunk_size = 64", "64 B is too small", "from 4 KiB to 1 MiB"},
        {LEAST "file_size = -1", "array.file_size: \"-1\" is not a size", "64k"},
        {LEAST "file_size = ['1G']", "a list cannot stand here", "plain value"},
        {LEAST "disk_timeout = 'soon'", "is not a time", "10s"},
        {LEAST "shared = 'maybe'", "neither true nor false", "true or false"},
        {LEAST "distributed_spares = 1", ":4: array.distributed_spares", "declustered"},
        {LEAST "spares = [\n'a',\n'',\n]", ":6: array.spares: the value is empty", ""},
        {LEAST "spares = [\"a\\u0000b\"]", "zero byte", ""},
        {LEAST "spares = 'iscsi://host/x'", "not an NBD URI", ""},
        {LEAST "spares = 'e{0..5000}'", "limit of 4096", ""},
        {LEAST "code = affine", ":4:", "put text in quotes"},
        {LEAST "code = \u201cauto\u201d", ":4: the character \"\u201c\"", "straight quotes"},
        {LEAST "name = 'again'", ":4:", "each key once"},
        {LEAST "[[domain]]\nname = 'a'", ":4: domain.disks is missing", ""},
        {LEAST "[[domain]]\nname='a'\ndisks='x'\n[[domain]]\nname='a'\ndisks='y'", ":7: domain.name",
         "rename"},
        {"[array]\nname = \"a\\nb\"", ":2: array.name", ""},
        {"[array]\nname = 'x'\ndisks = []", ":3: array.disks: no disks", ""},
        {"", "array.name: the key is missing", "name = "},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        expect_mistake(cases[i][0], cases[i][1], cases[i][2]);
}

Test(config, other_encodings_are_named)
{
    expect_mistake_in("\xff\xfe[\0a\0", 6, "UTF-16", "UTF-8");
    expect_mistake_in("\xfe\xff\0[\0a", 6, "UTF-16", "UTF-8");
    expect_mistake_in("[\0a\0r\0", 6, "UTF-16", "UTF-8");
    expect_mistake_in("\0[\0a\0r", 6, "UTF-16", "UTF-8");
    expect_mistake_in("\xff\xfe\0\0[\0\0\0", 8, "UTF-32", "UTF-8");
    expect_mistake_in("[array]\n\0", 9, ":2: the file holds a zero byte", "");
    expect_mistake(LEAST "# donn\xe9"
                         "es",
                   ":4: byte 0xE9 is not UTF-8", "UTF-8");
    expect_mistake("[array]\rname = 'x'\r", "carriage return", "CRLF");
}

static void expect_limit(const char *start, const char *repeated, size_t count, const char *cause)
{
    struct writer text = {0};
    write_bytes(&text, start, strlen(start));
    for (size_t i = 0; i < count; i++)
        write_bytes(&text, repeated, strlen(repeated));
    expect_mistake_in((const char *)text.data, text.length, cause, "");
    free(text.data);
}

Test(config, limits)
{
    expect_limit(LEAST, "#", 1 << 20, "larger than the limit of 1 MiB");
    expect_limit("x = ", "[", 500000, "nested deeper");
    expect_limit("x = ", "{a=", 300000, "nested deeper");
    expect_limit("[", "a.", 500000, "nested deeper");
    expect_limit("x = \"\"\"\\\"\"\"'\"\"\"\"\n", "'#'.", 200000, "nested deeper");
    expect_limit("x = [", "1,", 500000, "limit of 16384");
}

Test(config, namesakes_in_other_folders_get_other_sockets)
{
    static const char text[] = "[array]\nname = '../a b'\ndisks = 'd'";
    struct error error;
    SCOPED_CONFIG struct config *one = config_parse(text, strlen(text), "/one/a.toml", &error);
    SCOPED_CONFIG struct config *two = config_parse(text, strlen(text), "/two/a.toml", &error);
    cr_expect_str_neq(one->control_socket, two->control_socket);
    cr_expect_null(strstr(one->control_socket, ".."));
    cr_expect_eq(config_hash("/one"), 0x4ab310a2, "an upgrade would not find the stage");
}

Test(config, damaged_files_are_read_or_refused_with_a_place)
{
    static const char letters[] = "[]{}=.,'\"\\#\n\r -+_:0e9TZxu\xc3\xa9";
    struct rng rng = {.state = 20240611};
    printf("seed %ju\n", (uintmax_t)rng.state);
    for (int round = 0; round < 5000; round++) {
        char text[] = WHOLE;
        for (uint64_t changes = 1 + rng_below(&rng, 3); changes > 0; changes--)
            text[rng_below(&rng, sizeof text - 1)] = letters[rng_below(&rng, sizeof letters - 1)];
        struct error error = {0};
        SCOPED_CONFIG struct config *config = config_parse(text, sizeof text - 1, "/srv/a.toml", &error);
        if (!config && (strncmp(error.cause, "/srv/a.toml:", 12) != 0 || !error.remedy[0]))
            cr_assert_fail("round %d: %s", round, error.cause);
    }
}
