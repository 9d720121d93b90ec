#include "io/local_file.h"
#include "tests/unit/io/disks.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <signal.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

TestSuite(local, .fini = remove_folder);
TestSuite(device, .fini = remove_folder); /* needs root */

TEST_BOTH(local, buffered_file)
{
    start_disks(IO_AUTO);
    exercise_and_close(open_disk("d"));
}

TEST_BOTH(local, direct_file)
{
    start_disks(IO_DIRECT);
    exercise_and_close(open_disk("d"));
}

TEST_BOTH(local, a_peek_gets_cached_bytes_and_no_others)
{
    start_disks(IO_AUTO);
    struct disk *disk = open_disk("d");
    uint8_t bytes[2 * BLOCK] = {0};
    const struct iovec to = {bytes, sizeof bytes};
    cr_assert_eq(do_io(disk, DISK_WRITE, DISK_BYTES - sizeof bytes, sizeof bytes, 7), 0);
    cr_assert(disk->may_peek(disk));
    /* Not every filesystem can read without waiting. */
    const int fd = open("d", O_RDONLY | O_CLOEXEC);
    const bool possible = preadv2(fd, &to, 1, DISK_BYTES - sizeof bytes, RWF_NOWAIT) > 0;
    close(fd);
    memset(bytes, 0, sizeof bytes);
    cr_assert_eq(disk->peek(disk, DISK_BYTES - sizeof bytes, &to), possible);
    cr_assert(bytes[0] == 7 * possible && bytes[sizeof bytes - 1] == 7 * possible);
    cr_assert_not(disk->peek(disk, DISK_BYTES - BLOCK, &to));
    disk->close(disk);
}

TEST_BOTH(local, a_direct_file_has_no_cache_to_peek_at)
{
    start_disks(IO_DIRECT);
    struct disk *disk = open_disk("d");
    cr_assert_not(disk->may_peek(disk));
    disk->close(disk);
}

/* The device lasts until the returned descriptor is closed. */
static int attach_loop(const char *file, char path[32])
{
    const int control = open("/dev/loop-control", O_RDWR | O_CLOEXEC);
    cr_assert_geq(control, 0, "this test needs the right to make loop devices");
    const struct loop_config config = {.fd = (uint32_t)open(file, O_RDWR | O_CLOEXEC),
                                       .block_size = BLOCK,
                                       .info.lo_flags = LO_FLAGS_AUTOCLEAR};
    for (;;) {
        snprintf(path, 32, "/dev/loop%d", ioctl(control, LOOP_CTL_GET_FREE));
        const int device = open(path, O_RDWR | O_CLOEXEC);
        cr_assert_geq(device, 0, "%s: %s", path, strerror(errno));
        if (ioctl(device, LOOP_CONFIGURE, &config) == 0)
            return device;
        cr_assert_eq(errno, EBUSY);
        close(device);
    }
}

TEST_BOTH(device, loop_device)
{
    start_disks(IO_AUTO);
    shell("truncate -s 16M backing");
    char path[32];
    const int device = attach_loop("backing", path);
    struct disk *disk = open_disk(path);
    expect_refusal((struct disk_opening){.path = path, .access = DISK_READ_WRITE}, EBUSY, "in use");
    exercise_and_close(disk);

    /* The kernel counts the flushes that reach the device. */
    static const enum io_mode modes[] = {IO_BUFFERED, IO_DIRECT};
    for (size_t i = 0; i < COUNT_OF(modes); i++) {
        system_disks_free(source);
        source = system_disks_new(loop, modes[i]);
        disk = open_disk(path);
        shell("awk '{print $16}' /sys/block/%s/stat >flushes", path + strlen("/dev/"));
        cr_assert_eq(write_durably(disk, 0, 1), 0);
        shell("awk -v old=$(cat flushes) '{exit $16 == old}' /sys/block/%s/stat", path + strlen("/dev/"));
        disk->close(disk);
    }

    disk = open_disk(path);
    cr_assert(truncate("backing", 0) == 0 && ioctl(device, LOOP_SET_CAPACITY, 0) == 0);
    cr_assert(disk->gone(disk));
    cr_assert_eq(do_io(disk, DISK_READ, 0, BLOCK, 0), -ENOTCONN);
    cr_assert_eq(do_io(disk, DISK_WRITE, 0, BLOCK, 0), -ENOTCONN);
    disk->close(disk);
}

TEST_BOTH(local, new_files_are_sparse_and_private_and_only_they_are_unmade)
{
    start_disks(IO_AUTO);
    umask(0);
    shell("truncate -s 16M old");
    static const char *const paths[] = {"new", "old", "used", "used"};
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        struct disk *disk = open_disk(paths[i]);
        cr_assert_str_empty(opened.contents);
        disk->close(disk);
    }
    struct stat status;
    cr_assert(stat("new", &status) == 0 && (status.st_mode & 0777) == 0600 && status.st_blocks < 64);
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        ask(source->unmake, paths[i]);
    cr_assert(access("new", F_OK) != 0 && access("old", F_OK) == 0 && access("used", F_OK) == 0);
}

TEST_BOTH(local, claims_keep_the_right_users_out)
{
    start_disks(IO_AUTO);
    const struct disk_opening reading = {.path = "d", .access = DISK_READ_ONLY};
    struct disk *writer = open_disk("d");
    cr_assert(writer->exclusive);
    expect_refusal(reading, EBUSY, "in use");
    struct disk *inspector = open_as((struct disk_opening){.path = "d", .access = DISK_INSPECT});
    cr_assert_not(inspector->exclusive);
    writer->close(writer);

    struct disk *readers[] = {open_as(reading), open_as(reading), inspector};
    expect_refusal((struct disk_opening){.path = "d", .access = DISK_READ_WRITE}, EBUSY, "in use");
    for (size_t i = 0; i < COUNT_OF(readers); i++) {
        cr_assert_lt(do_io(readers[i], DISK_WRITE, 0, BLOCK, 1), 0);
        readers[i]->close(readers[i]);
    }
    const pid_t qemu = start_server("qemu-nbd -f raw --pid-file pid -k $PWD/s d");
    expect_refusal((struct disk_opening){.path = "d", .access = DISK_READ_WRITE}, EBUSY, "in use");
    kill_server(qemu);
}

/* I/O in flight keeps the opening that it went through, when the rest have been closed by a death. */
static void expect_held_by_each_opening(const char *path)
{
    const struct disk_opening writing = {.path = path, .access = DISK_READ_WRITE, .timeout = 2 * SECOND};
    const struct disk_opening reading = {.path = path, .access = DISK_READ_ONLY, .timeout = 2 * SECOND};
    for (int durable = 0; durable < 2; durable++) {
        struct disk_opening first = writing;
        struct local_file file;
        cr_assert_eq(local_file_open(&file, &first, IO_BUFFERED), 0, "%s", first.error.cause);
        const int in_flight = dup(durable ? file.durable_fd : file.fd);
        const int nothing = open("/dev/null", O_RDONLY | O_CLOEXEC);
        const int dying[] = {file.fd, file.durable_fd, file.idle_fd};
        for (size_t i = 0; i < COUNT_OF(dying); i++)
            cr_assert_eq(dup2(nothing, dying[i]), dying[i]);
        local_file_close(&file);
        expect_refusal(durable ? writing : reading, EINPROGRESS, "has ended");
        close(in_flight);
        struct disk *disk = open_disk(path);
        disk->close(disk);
        cr_assert(system_disks_all_closed(30 * SECOND));
    }
}

Test(local, a_dead_writer_holds_a_file_until_its_io_ends, .timeout = 60)
{
    start_loop(false, 2);
    start_disks(IO_AUTO);
    shell("truncate -s 16M d");
    expect_held_by_each_opening("d");
    end_loop();
}

Test(device, a_dead_writer_holds_a_device_until_its_io_ends, .timeout = 60)
{
    start_loop(false, 2);
    start_disks(IO_AUTO);
    shell("truncate -s 16M backing");
    char path[32];
    attach_loop("backing", path);
    expect_held_by_each_opening(path);
    end_loop();
}

TEST_BOTH(local, what_is_no_disk_is_refused)
{
    start_disks(IO_AUTO);
    cr_assert_eq(mkfifo("fifo", 0600), 0);
    expect_refusal((struct disk_opening){.path = "absent"}, ENOENT, "absent");
    expect_refusal((struct disk_opening){.path = "absent/d", .create_bytes = MIB}, ENOENT, "cannot create");
    expect_refusal((struct disk_opening){.path = "fifo"}, EINVAL, "neither");
    expect_refusal((struct disk_opening){.path = "."}, EINVAL, "neither");
    expect_refusal((struct disk_opening){.path = "huge", .create_bytes = UINT64_MAX}, EFBIG, "cannot create");
    cr_assert_neq(access("huge", F_OK), 0);
}

TEST_BOTH(local, probing_names_filesystems_and_partition_tables)
{
    start_disks(IO_DIRECT);
    shell("truncate -s 16M fs table");
    shell("mkfs.ext4 -q fs");
    uint8_t sector[512] = {[450] = 0x83, [454] = 64, [458] = 64, [510] = 0x55, [511] = 0xaa};
    cr_assert_eq(write(open("table", O_WRONLY | O_CLOEXEC), sector, sizeof sector), sizeof sector);
    struct disk *disk = open_disk("fs");
    cr_assert_str_eq(opened.contents, "an ext4 filesystem");
    disk->close(disk);
    disk = open_disk("table");
    cr_assert_str_eq(opened.contents, "a dos partition table");
    disk->close(disk);
}

TEST_BOTH(local, a_file_that_leaves_its_path_is_gone)
{
    start_disks(IO_AUTO);
    static const char *const removals[] = {"rm d", "mv d e", "mv e d", "truncate -s 4096 d"};
    for (size_t i = 0; i < COUNT_OF(removals); i++) {
        struct disk *disk = open_disk("d");
        cr_assert_not(disk->gone(disk));
        shell("%s", removals[i]);
        RUN_UNTIL(disk->gone(disk));
        disk->close(disk);
    }
    shell("mkdir before");
    struct disk *disk = open_disk("before/d");
    shell("mv before after");
    for (int look = 0; look < 5; look++) {
        cr_assert_not(disk->gone(disk));
        run_for(10 * MILLISECOND);
    }
    disk->close(disk);
}

TEST_BOTH(local, a_truncated_file_does_not_read_as_zeroes)
{
    start_disks(IO_AUTO);
    struct disk *disk = open_disk("d");
    cr_assert_eq(truncate("d", BLOCK), 0);
    cr_assert_eq(do_io(disk, DISK_READ, 0, 2 * BLOCK, 0), -ENOTCONN);
    cr_assert_eq(do_io(disk, DISK_READ, MIB, BLOCK, 0), -ENOTCONN);
    disk->close(disk);
}

TEST_BOTH(local, a_write_cut_short_by_a_limit_is_no_space)
{
    start_disks(IO_AUTO);
    struct disk *disk = open_disk("d");
    struct rlimit limit;
    getrlimit(RLIMIT_FSIZE, &limit);
    signal(SIGXFSZ, SIG_IGN);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){MIB, limit.rlim_max});
    const int result = do_io(disk, DISK_WRITE, MIB - BLOCK, 2 * BLOCK, 1);
    setrlimit(RLIMIT_FSIZE, &limit);
    cr_assert_eq(result, -ENOSPC);
    disk->close(disk);
}

TEST_BOTH(local, abandoned_writes_never_land)
{
    start_disks(IO_AUTO);
    struct disk *disk = open_disk("d");
    struct pending *write = submit_io(disk, DISK_WRITE, 0, BLOCK, 1);
    disk->abandon(disk);
    cr_assert_eq(await_io(write), -ECANCELED);
    cr_assert_eq(count_bytes(disk, 0, BLOCK, 0), BLOCK);
    disk->close(disk);
}

/* A lease makes open() wait, as a hung disk would. */
TEST_BOTH(local, an_opening_that_hangs_times_out)
{
    start_disks(IO_AUTO);
    shell("truncate -s 16M d");
    signal(SIGIO, SIG_IGN);
    const int holder = open("d", O_RDONLY | O_CLOEXEC);
    cr_assert_eq(fcntl(holder, F_SETLEASE, F_RDLCK), 0);
    struct disk_opening opening = {.path = "d", .access = DISK_READ_WRITE, .timeout = 20 * MILLISECOND};
    expect_refusal(opening, ETIMEDOUT, "does not answer");
    opening.timeout = 1000 * SECOND;
    expect_refusal(opening, ETIMEDOUT, "does not answer");
    close(holder);
    RUN_UNTIL(open_as(opening));
    opened.disk->close(opened.disk);
}

TEST_BOTH(local, names_of_one_file_share_an_identity)
{
    start_disks(IO_AUTO);
    shell("touch a b");
    cr_assert(link("a", "hard") == 0 && symlink("a", "soft") == 0 && symlink(".", "here") == 0);
    cr_assert(same_identity("a", "hard") && same_identity("a", "soft") && same_identity("new", "here/new"));
    cr_assert_not(same_identity("a", "b") || same_identity("new", "newer"));
}
