#include "io/probe.h"

#include <blkid.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* Random bytes take about 221 different values in a sector, give or take 5. */
enum { SECTOR = 512, LEAST_VALUES_IN_NOISE = 180 };

/* By how the name is spoken: an ext4, an xfs, a btrfs. */
static const char *article(const char *name)
{
    return strchr("aeiox", name[0]) || strcmp(name, "ntfs") == 0 ? "an" : "a";
}

static void describe(blkid_probe probe, struct disk_opening *opening)
{
    const char *name = "foreign";
    const char *usage = "";
    const char *noun = "signature";
    if (blkid_probe_lookup_value(probe, "TYPE", &name, NULL) == 0) {
        if (blkid_probe_lookup_value(probe, "USAGE", &usage, NULL) == 0 && strcmp(usage, "filesystem") == 0)
            noun = "filesystem";
    } else if (blkid_probe_lookup_value(probe, "PTTYPE", &name, NULL) == 0) {
        noun = "partition table";
    }
    snprintf(opening->contents, sizeof opening->contents, "%s %s %s", article(name), name, noun);
}

/* What is written straight to disks, and libblkid does not know. */
static const struct {
    size_t offset;
    const char *magic, *name;
} formats[] = {
    {0, "QFI\xfb", "a qcow2 image"},
    {0, "KDMV", "a VMDK image"},
    {0, "vhdxfile", "a VHDX image"},
    {257, "ustar", "a tar archive"},
};

static enum disk_start classify(const uint8_t sector[SECTOR], bool file, uint64_t size)
{
    bool seen[256] = {0};
    uint32_t values = 0;
    for (size_t i = 0; i < SECTOR; i++) {
        values += !seen[sector[i]];
        seen[sector[i]] = true;
    }
    if (values == 1 || memcmp(sector, "\0\0\0", 4) == 0)
        return START_BLANK;
    if (!file)
        return START_LEFTOVER;
    return values >= LEAST_VALUES_IN_NOISE && size % SECTOR == 0 ? START_NOISE : START_DATA;
}

/* A first sector that cannot be read is for the caller's own reads to find. */
static void describe_start(int fd, struct disk_opening *opening)
{
    uint8_t sector[SECTOR] = {0};
    struct stat status;
    if (pread(fd, sector, sizeof sector, 0) < 0 || fstat(fd, &status) != 0)
        return;
    for (size_t i = 0; i < COUNT_OF(formats); i++)
        if (memcmp(sector + formats[i].offset, formats[i].magic, strlen(formats[i].magic)) == 0)
            snprintf(opening->contents, sizeof opening->contents, "%s", formats[i].name);
    opening->start = classify(sector, S_ISREG(status.st_mode) && !disk_path_is_uri(opening->path),
                              (uint64_t)status.st_size);
}

static void start_library(void)
{
    blkid_init_debug(0);
}

int probe_contents(int fd, struct disk_opening *opening)
{
    static pthread_once_t started = PTHREAD_ONCE_INIT;
    pthread_once(&started, start_library);

    int result = -1;
    blkid_probe probe = blkid_new_probe();
    if (probe && blkid_probe_set_device(probe, fd, 0, 0) == 0) {
        /* A damaged filesystem may still be somebody's data. */
        blkid_probe_set_superblocks_flags(probe,
                                          BLKID_SUBLKS_TYPE | BLKID_SUBLKS_USAGE | BLKID_SUBLKS_BADCSUM);
        blkid_probe_enable_partitions(probe, 1);
        blkid_probe_set_partitions_flags(probe, BLKID_PARTS_FORCE_GPT);
        result = blkid_do_fullprobe(probe);
    }
    if (result == 0)
        describe(probe, opening);
    else if (result > 0)
        describe_start(fd, opening);
    blkid_free_probe(probe);
    posix_fadvise(fd, 0, 0, POSIX_FADV_NORMAL); /* libblkid turns readahead off */
    if (result < 0)
        return fail(&opening->error, EIO, "check that the disk can be read", "cannot tell what %s holds",
                    opening->path);
    return 0;
}
