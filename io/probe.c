#include "io/probe.h"

#include <blkid.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>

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
    blkid_free_probe(probe);
    posix_fadvise(fd, 0, 0, POSIX_FADV_NORMAL); /* libblkid turns readahead off */
    if (result < 0)
        return fail(&opening->error, EIO, "check that the disk can be read", "cannot tell what %s holds",
                    opening->path);
    return 0;
}
