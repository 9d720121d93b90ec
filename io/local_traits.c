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

/* The kernel makes no partitions on a host-managed device, so only a whole one has to be asked. */
bool device_is_host_managed(int fd)
{
    struct stat status;
    if (fstat(fd, &status) != 0)
        return false;
    SCOPED char *path =
        xasprintf("/sys/dev/block/%u:%u/queue/zoned", major(status.st_rdev), minor(status.st_rdev));
    FILE *const file = fopen(path, "re");
    if (!file)
        return false;
    char model[32];
    const bool managed = fgets(model, sizeof model, file) && strcmp(model, "host-managed\n") == 0;
    fclose(file);
    return managed;
}
