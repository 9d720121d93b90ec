#include "io/local_traits.h"

#include "io/disk.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

enum hidden_wait filesystem_hidden_wait(int fd)
{
    struct statfs found;
    switch (fstatfs(fd, &found) == 0 ? (uint32_t)found.f_type : 0) {
    case TMPFS_MAGIC:
        return WAITS_FOR_NOTHING;
    case EXT4_SUPER_MAGIC:
    case XFS_SUPER_MAGIC:
    case BTRFS_SUPER_MAGIC:
    case F2FS_SUPER_MAGIC:
    case OVERLAYFS_SUPER_MAGIC:
        return WAITS_FOR_DISK;
    default:
        return WAITS_FOR_SERVER;
    }
}

bool takes_direct_blocks(int fd)
{
#ifdef STATX_DIOALIGN
    struct statx status;
    if (statx(fd, "", AT_EMPTY_PATH, STATX_DIOALIGN, &status) == 0 && status.stx_mask & STATX_DIOALIGN)
        return status.stx_dio_offset_align <= DISK_ALIGNMENT && status.stx_dio_mem_align <= DISK_ALIGNMENT;
#endif
    /* Kernels before 6.1, and some filesystems, tell only by refusing. */
    SCOPED void *block = aligned_alloc(DISK_ALIGNMENT, DISK_ALIGNMENT);
    REQUIRE(block);
    return pread(fd, block, DISK_ALIGNMENT, DISK_ALIGNMENT) >= 0 || errno != EINVAL;
}

/* A partition has no queue of its own. */
static bool queue_says(dev_t device, const char *name, const char *line)
{
    FILE *file = NULL;
    for (int up = 0; !file && up < 2; up++) {
        SCOPED char *path =
            xasprintf("/sys/dev/block/%u:%u/%squeue/%s", major(device), minor(device), up ? "../" : "", name);
        file = fopen(path, "re");
    }
    if (!file)
        return false;
    char found[32];
    const bool says = fgets(found, sizeof found, file) && strcmp(found, line) == 0;
    fclose(file);
    return says;
}

bool device_is_host_managed(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 && queue_says(status.st_rdev, "zoned", "host-managed\n");
}

bool lies_on_rotating_disk(int fd)
{
    struct stat status;
    return fstat(fd, &status) == 0 &&
           queue_says(S_ISBLK(status.st_mode) ? status.st_rdev : status.st_dev, "rotational", "1\n");
}
