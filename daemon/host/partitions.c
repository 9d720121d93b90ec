#include "daemon/host/partitions.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* 0 for anything but a block device. */
static dev_t device_at(const char *path)
{
    struct stat status;
    return !path_is_uri(path) && stat(path, &status) == 0 && S_ISBLK(status.st_mode) ? status.st_rdev : 0;
}

/* 0 for anything but a partition. */
static dev_t whole_device(dev_t device)
{
    SCOPED char *mark = xasprintf("/sys/dev/block/%u:%u/partition", major(device), minor(device));
    SCOPED char *above = xasprintf("/sys/dev/block/%u:%u/../dev", major(device), minor(device));
    FILE *const file = device && access(mark, F_OK) == 0 ? fopen(above, "re") : NULL;
    if (!file)
        return 0;
    char line[32] = "";
    char *colon = fgets(line, sizeof line, file);
    fclose(file);
    const unsigned long first = colon ? strtoul(line, &colon, 10) : 0;
    return first && *colon == ':' ? makedev(first, strtoul(colon + 1, NULL, 10)) : 0;
}

int partitions_check(const struct config *config, struct error *error)
{
    SCOPED_PATHS struct path_list list = config_expand(config, &config->disks);
    SCOPED dev_t *devices = xcalloc(list.count + 1, sizeof *devices);
    for (size_t i = 0; i < list.count; i++)
        devices[i] = device_at(list.paths[i]);
    for (size_t part = 0; part < list.count; part++) {
        const dev_t whole = whole_device(devices[part]);
        for (size_t disk = 0; whole && disk < list.count; disk++) {
            if (devices[disk] != whole)
                continue;
            fail(error, EINVAL,
                 "match whole disks only, with a ? for each character in place of *, as in "
                 "wwn-0x5000c500????????",
                 "both the disk %s and its partition %s are matched", list.paths[disk], list.paths[part]);
            return config_blame(config, "array.disks", error);
        }
    }
    return 0;
}
