#include "tests/unit/io/disks.h"

#include <arpa/inet.h>
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#define URI "nbd+unix:///?socket=s"
#define NBDKIT "nbdkit -f --log=null -P pid "

TestSuite(remote, .fini = remove_folder);

static const struct disk_opening writing = {.path = URI, .access = DISK_READ_WRITE};

TEST_BOTH(remote, nbdkit_with_strict_block_sizes)
{
    start_disks(IO_AUTO);
    start_server(NBDKIT "-U s --filter=blocksize-policy memory 16M blocksize-minimum=4096 "
                        "blocksize-preferred=4096 blocksize-maximum=64K blocksize-error-policy=error");
    struct disk *disk = open_disk(URI);
    cr_assert_not(disk->exclusive);
    exercise_and_close(disk);
}

/* Bound, so that nobody else takes the port; servers may bind it too. */
static int reserve_port(void)
{
    const int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t length = sizeof address;
    cr_assert_eq(setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)), 0);
    cr_assert_eq(bind(fd, (struct sockaddr *)&address, length), 0);
    cr_assert_eq(getsockname(fd, (struct sockaddr *)&address, &length), 0);
    return ntohs(address.sin_port);
}

TEST_BOTH(remote, qemu_nbd_over_tcp)
{
    start_disks(IO_AUTO);
    shell("qemu-img create -q -f qcow2 d 16M");
    const int port = reserve_port();
    start_server("qemu-nbd -t --discard=unmap --pid-file pid -x one -b 127.0.0.1 -p %d d 2>log", port);
    SCOPED char *wrong = xasprintf("nbd://127.0.0.1:%d/two", port);
    expect_refusal((struct disk_opening){.path = wrong}, ENOENT, "/two");
    SCOPED char *uri = xasprintf("nbd://127.0.0.1:%d/one", port);
    exercise_and_close(open_disk(uri));
}

TEST_BOTH(remote, tls_with_a_pre_shared_key)
{
    start_disks(IO_AUTO);
    shell("echo me:00112233445566778899aabbccddeeff >right");
    shell("echo me:ff112233445566778899aabbccddeeff >wrong");
    start_server(NBDKIT "-U s --tls=require --tls-psk=right memory 16M");
    expect_refusal(writing, 0, "TLS");
    expect_refusal((struct disk_opening){.path = "nbds+unix://me@/?socket=s&tls-psk-file=wrong"}, 0,
                   "cannot use");
    exercise_and_close(open_disk("nbds+unix://me@/?socket=s&tls-psk-file=right"));
}

static void make_certificate(const char *name, const char *template, const char *signing)
{
    shell("printf '%s' >template", template);
    shell("certtool --generate-privkey --key-type=ecdsa --outfile %s-key.pem 2>log", name);
    shell("certtool %s --load-privkey %s-key.pem --template template --outfile %s-cert.pem 2>log", signing,
          name, name);
}

TEST_BOTH(remote, tls_with_certificates)
{
    static const char by_ca[] = "-c --load-ca-certificate ca-cert.pem --load-ca-privkey ca-key.pem";
    start_disks(IO_AUTO);
    shell("mkdir other");
    make_certificate("ca", "cn=ca\nca\ncert_signing_key\n", "-s");
    make_certificate("other/ca", "cn=other\nca\ncert_signing_key\n", "-s");
    make_certificate("server", "cn=server\nip_address=127.0.0.1\ntls_www_server\nsigning_key\n", by_ca);
    make_certificate("client", "cn=client\ntls_www_client\nsigning_key\n", by_ca);
    shell("cp client-key.pem client-cert.pem other");
    const int port = reserve_port();
    start_server(NBDKIT "-i 127.0.0.1 -p %d --tls=require --tls-certificates=. --tls-verify-peer memory 16M",
                 port);
    SCOPED char *distrustful = xasprintf("nbds://127.0.0.1:%d/?tls-certificates=other", port);
    expect_refusal((struct disk_opening){.path = distrustful}, 0, "certificate");
    SCOPED char *uri = xasprintf("nbds://127.0.0.1:%d/?tls-certificates=.", port);
    exercise_and_close(open_disk(uri));
}

TEST_BOTH(remote, unfit_exports_are_refused)
{
    static const struct {
        const char *arguments, *words;
        int errnum;
    } cases[] = {
        {"-r memory 16M", "read-only", EROFS},
        {"--filter=blocksize-policy memory 16M blocksize-minimum=8K blocksize-preferred=8K", "8192", EINVAL},
        {"eval get_size='echo 16M' pread=false pwrite=false", "flush", ENOTSUP},
    };
    start_disks(IO_AUTO);
    expect_refusal(writing, ENOENT, URI);
    expect_refusal((struct disk_opening){.path = "nbd+unix:///"}, EINVAL, "socket");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        unlink("s");
        const pid_t server = start_server("env TMPDIR=$PWD " NBDKIT "-U s %s", cases[i].arguments);
        expect_refusal(writing, cases[i].errnum, cases[i].words);
        kill_server(server);
    }
}

TEST_BOTH(remote, probing_finds_a_filesystem)
{
    start_disks(IO_AUTO);
    shell("mkfs.ext4 -q fs 16M >log");
    start_server(NBDKIT "-U s file fs");
    struct disk *disk = open_disk(URI);
    cr_assert_str_eq(opened.contents, "an ext4 filesystem");
    disk->close(disk);
}

TEST_BOTH(remote, errors_keep_their_meaning_and_the_connection)
{
    start_disks(IO_AUTO);
    start_server(NBDKIT "-U s --filter=error memory 16M error-pwrite=ENOSPC error-pwrite-rate=1");
    struct disk *disk = open_disk(URI);
    cr_assert_eq(do_io(disk, DISK_WRITE, 0, BLOCK, 1), -ENOSPC);
    cr_assert_eq(count_bytes(disk, 0, BLOCK, 0), BLOCK);
    disk->close(disk);
}

TEST_BOTH(remote, durable_writes_are_sent_with_fua)
{
    start_disks(IO_AUTO);
    start_server(NBDKIT "-U s --filter=log memory 16M logfile=log");
    struct disk *disk = open_disk(URI);
    cr_assert(do_io(disk, DISK_WRITE, 0, BLOCK, 1) == 0 && write_durably(disk, BLOCK, 1) == 0);
    shell("grep -q 'offset=0x0 .*fua=0' log");
    shell("grep -q 'offset=0x1000 .*fua=1' log");
    disk->close(disk);
}

static void freeze(pid_t server)
{
    kill(server, SIGSTOP);
    waitpid(server, NULL, WUNTRACED);
}

TEST_BOTH(remote, a_dead_server_ends_everything_in_flight)
{
    start_disks(IO_AUTO);
    const pid_t server = start_server(NBDKIT "-U s memory 16M");
    struct disk *busy = open_disk(URI);
    struct disk *idle = open_disk(URI);
    freeze(server);
    struct pending *ios[200];
    for (size_t i = 0; i < COUNT_OF(ios); i++)
        ios[i] = submit_io(busy, i % 2 ? DISK_READ : DISK_WRITE, 0, 64 * KIB, 1);
    run_for(5 * MILLISECOND);
    kill_server(server);
    for (size_t i = 0; i < COUNT_OF(ios); i++)
        cr_assert_eq(await_io(ios[i]), -ENOTCONN);
    cr_assert_eq(do_io(busy, DISK_FLUSH, 0, 0, 0), -ENOTCONN);
    RUN_UNTIL(idle->gone(idle));
    busy->close(busy);
    idle->close(idle);
}

TEST_BOTH(remote, a_server_that_is_stopping_is_let_go)
{
    start_disks(IO_AUTO);
    start_server(NBDKIT "-U s --filter=error memory 16M error-pwrite=ESHUTDOWN error-pwrite-rate=1");
    struct disk *disk = open_disk(URI);
    cr_assert_eq(do_io(disk, DISK_WRITE, 0, BLOCK, 1), -ENOTCONN);
    cr_assert(disk->gone(disk));
    disk->close(disk);
}

TEST_BOTH(remote, what_a_hung_server_was_sent_outlasts_abandoning)
{
    start_disks(IO_AUTO);
    const pid_t server = start_server(NBDKIT "-U s memory 16M");
    struct disk *writer = open_disk(URI);
    freeze(server);
    struct pending *write = submit_io(writer, DISK_WRITE, 0, BLOCK, 1);
    expect_refusal((struct disk_opening){.path = URI, .timeout = 50 * MILLISECOND}, ETIMEDOUT,
                   "does not answer");
    struct pending *unsent = submit_io(writer, DISK_WRITE, 0, BLOCK, 2);
    writer->abandon(writer);
    cr_assert_eq(await_io(unsent), -ECANCELED);
    run_for(100 * MILLISECOND);
    cr_assert_not(write->done);
    kill(server, SIGCONT);
    cr_assert_eq(await_io(write), 0);
    cr_assert_eq(count_bytes(writer, 0, BLOCK, 1), BLOCK);
    writer->close(writer);
}

TEST_BOTH(remote, spellings_of_one_export_share_an_identity)
{
    start_disks(IO_AUTO);
    cr_assert(disk_path_is_uri("nbds+unix:///") && !disk_path_is_uri("nbd0.img") &&
              !disk_path_is_uri("nbd/x"));
    cr_assert(same_identity("nbd://LocalHost/a", "nbds://me@127.0.0.1:10809/%61?tls-psk-file=k"));
    cr_assert(same_identity("nbd://[::1]", "nbd://[::1]:10809/"));
    cr_assert(same_identity(URI, "nbd+unix://?socket=.%2Fs"));
    cr_assert_not(same_identity("nbd://localhost/a", "nbd://localhost/b"));
    cr_assert_not(same_identity("nbd://localhost:1", "nbd://localhost:2"));
    cr_assert_not(same_identity(URI, URI "2"));
}
