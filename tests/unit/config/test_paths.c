#include "daemon/config/paths.h"

#include <criterion/criterion.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Its name is itself a glob, as users' folders may be. */
static char folder[] = "/tmp/kirkman [1]* XXXXXX";
static const char *const files[] = {"d0.img",  "d1.img",   "d02.img",   "d9.img",
                                    "d10.img", "d100.img", "odd[1].img"};

static void make_files(void)
{
    cr_assert(mkdtemp(folder) && chdir(folder) == 0);
    for (size_t i = COUNT_OF(files); i-- > 0;)
        cr_assert_eq(close(creat(files[i], 0600)), 0);
}

static void remove_files(void)
{
    for (size_t i = 0; i < COUNT_OF(files); i++)
        unlink(files[i]);
    rmdir(folder);
}

TestSuite(paths, .init = make_files, .fini = remove_files);

static bool expand(const char *pattern, struct path_list *list)
{
    SCOPED char *copy = xstrdup(pattern);
    return path_expand(folder, &copy, 1, list);
}

/* `expected` has each name followed by a space. */
static void expect_expansion(const char *pattern, const char *expected)
{
    SCOPED_PATHS struct path_list list = {0};
    cr_assert(expand(pattern, &list));
    SCOPED char *joined = xstrdup("");
    for (size_t i = 0; i < list.count; i++) {
        SCOPED char *before = joined;
        cr_assert_eq(strncmp(list.paths[i], folder, strlen(folder)), 0);
        joined = xasprintf("%s%s ", before, list.paths[i] + strlen(folder) + 1);
    }
    cr_expect_str_eq(joined, expected);
}

Test(paths, globs_come_in_natural_order)
{
    expect_expansion("d*.img", "d0.img d1.img d02.img d9.img d10.img d100.img ");
    expect_expansion("./d?.img", "d0.img d1.img d9.img ");
    expect_expansion("none*", "");
}

Test(paths, plain_paths_need_not_exist_and_existing_ones_are_not_patterns)
{
    expect_expansion("new.img", "new.img ");
    expect_expansion("new[.img", "new[.img ");
    expect_expansion("odd[1].img", "odd[1].img ");
}

Test(paths, ranges)
{
    expect_expansion("e{9..11}", "e9 e10 e11 ");
    expect_expansion("e{08..10}", "e08 e09 e10 ");
    expect_expansion("{0..1}-{5..6}", "0-5 0-6 1-5 1-6 ");
}

Test(paths, letter_ranges_count_as_the_kernel_names_disks)
{
    expect_expansion("sd{b..e}", "sdb sdc sdd sde ");
    expect_expansion("sd{y..ab}1", "sdy1 sdz1 sdaa1 sdab1 ");
    expect_expansion("{zz..aaa}", "zz aaa ");
    expect_expansion("{A..B}{0..1}", "A0 A1 B0 B1 ");
    expect_expansion("{c..d}?.img", "d0.img d1.img d9.img ");
}

Test(paths, what_is_no_range_is_a_name)
{
    static const char *const names[] = {"{m..b}", "{a..B}", "{a..9}", "{a..}", "{aaaa..aaab}", "{a..b", "{"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        SCOPED char *expected = xasprintf("%s ", names[i]);
        expect_expansion(names[i], expected);
    }
}

Test(paths, expansion_is_bounded)
{
    SCOPED_PATHS struct path_list list = {0};
    cr_expect(!expand("none*{0..999999999}{0..999999999}", &list));
    cr_expect(!expand("none*{a..zzz}", &list));
    cr_expect(expand("e{1..4096}", &list));
    cr_expect(!expand("one-more", &list));
}

Test(paths, files_in_uris_are_relative_to_the_folder)
{
    SCOPED char *relative = path_resolve("/a b&c", "NBD+unix:///x?socket=d.sock&tls-psk-file=/k");
    cr_expect_str_eq(relative, "nbd+unix:///x?socket=/a%20b%26c/d.sock&tls-psk-file=/k");
    SCOPED char *encoded = path_resolve("/a", "nbd+unix:///?socket=%2Frun%2Fd.sock");
    cr_expect_str_eq(encoded, "nbd+unix:///?socket=%2Frun%2Fd.sock");
}

Test(paths, a_private_folder_is_refused_if_others_can_write_to_it)
{
    struct error error;
    cr_expect_eq(path_make_private_directory(folder, &error), 0);
    cr_assert_eq(chmod(folder, 0777), 0);
    cr_expect_lt(path_make_private_directory(folder, &error), 0);
}
