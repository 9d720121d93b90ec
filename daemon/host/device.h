/* What udev and sysfs know of block devices. No disk is read, but any of these calls can block. */
#pragma once

#include "daemon/config/paths.h"

enum { DEVICE_NAME_BYTES = 128, DEVICE_TEXT_BYTES = 96 };

/* Of the whole disk, if the path names a partition. A text that is not known is empty. Texts are as the disk
 * gave them, and may hold anything. */
struct device_facts {
    char node[DEVICE_NAME_BYTES]; /* such as /dev/sdb; empty unless the path leads to a block device */
    char model[DEVICE_TEXT_BYTES], serial[DEVICE_TEXT_BYTES];
    const char *protocol;    /* as smartctl's --device takes it: sat, scsi, nvme or auto */
    uint32_t kernel_timeout; /* seconds until the kernel resets it; 0 if not known */
    bool rotational;
};

struct device_facts device_describe(const char *path);

/* A link in /dev/disk/by-id that leads to the same device, or else the path. Allocated. */
char *device_stable_path(const char *path);

/* Whether the kernel has put it to sleep. Any command wakes it then, even one that asks for its power mode.
 */
bool device_is_suspended(const char *node);

/* Whether another device, such as a multipath one, is built on it. */
bool device_has_holders(const char *path);

/* Every one that could be a member, in natural order. The caller frees the list. */
int device_list(struct path_list *nodes, struct error *error);

/* Has udev look at it again, by opening it for writing and closing it. */
void device_touch(const char *path);
