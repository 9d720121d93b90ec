#include "daemon/host/device.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <libudev.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define SCOPED_DEVICE __attribute__((cleanup(device_drop)))

static void device_drop(struct udev_device **device)
{
    if (!*device)
        return;
    struct udev *const udev = udev_device_get_udev(*device);
    udev_device_unref(*device);
    udev_unref(udev);
}

/* 0 unless it is a block device. A file's server is not asked. */
static dev_t number_of(const char *path)
{
    struct statx status;
    if (path_is_uri(path) || statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, STATX_TYPE, &status) < 0 ||
        !S_ISBLK(status.stx_mode))
        return 0;
    return makedev(status.stx_rdev_major, status.stx_rdev_minor);
}

static struct udev_device *device_at(const char *path)
{
    const dev_t number = number_of(path);
    struct udev *const udev = number ? udev_new() : NULL;
    struct udev_device *const device = udev ? udev_device_new_from_devnum(udev, 'b', number) : NULL;
    if (udev && !device)
        udev_unref(udev);
    return device;
}

static const char *property(struct udev_device *device, const char *name)
{
    const char *const value = udev_device_get_property_value(device, name);
    return value ? value : "";
}

static const char *attribute(struct udev_device *device, const char *name)
{
    const char *const value = udev_device_get_sysattr_value(device, name);
    return value ? value : "";
}

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

/* Fills the field, if it is still empty, without the spaces that disks pad with. udev encodes as \xNN. */
static void offer(char field[DEVICE_TEXT_BYTES], const char *text, bool encoded)
{
    if (field[0])
        return;
    size_t length = 0;
    while (*text && length < DEVICE_TEXT_BYTES - 1) {
        const bool escape = encoded && starts_with(text, "\\x") && isxdigit((unsigned char)text[2]) &&
                            isxdigit((unsigned char)text[3]);
        field[length] = escape ? (char)strtol((char[]){text[2], text[3], 0}, NULL, 16) : *text;
        text += escape ? 4 : 1;
        length += field[length] && (length || field[length] != ' ');
    }
    while (length && field[length - 1] == ' ')
        length--;
    field[length] = 0;
}

/* smartctl's own detection sends commands that can wake a disk. For USB it goes by a table. */
static const char *protocol_of(struct udev_device *disk)
{
    if (starts_with(udev_device_get_sysname(disk), "nvme"))
        return "nvme";
    if (udev_device_get_parent_with_subsystem_devtype(disk, "usb", NULL))
        return "auto";
    if (strcmp(property(disk, "ID_BUS"), "ata") == 0 || starts_with(attribute(disk, "device/vendor"), "ATA "))
        return "sat";
    return udev_device_get_parent_with_subsystem_devtype(disk, "scsi", NULL) ? "scsi" : "auto";
}

struct device_facts device_describe(const char *path)
{
    struct device_facts facts = {0};
    SCOPED_DEVICE struct udev_device *device = device_at(path);
    struct udev_device *const parent =
        device ? udev_device_get_parent_with_subsystem_devtype(device, "block", "disk") : NULL;
    struct udev_device *const disk = parent ? parent : device;
    if (!disk || !udev_device_get_devnode(disk))
        return facts;
    snprintf(facts.node, sizeof facts.node, "%s", udev_device_get_devnode(disk));
    offer(facts.model, property(disk, "ID_MODEL_ENC"), true);
    offer(facts.model, property(disk, "ID_MODEL"), false);
    offer(facts.model, attribute(disk, "device/model"), false);
    /* A SAS disk's short serial is its WWN, and not what is printed on it. */
    offer(facts.serial, property(disk, "ID_SCSI_SERIAL"), false);
    offer(facts.serial, property(disk, "ID_SERIAL_SHORT"), false);
    offer(facts.serial, property(disk, "ID_SERIAL"), false);
    offer(facts.serial, attribute(disk, "device/serial"), false);
    facts.protocol = protocol_of(disk);
    facts.kernel_timeout = (uint32_t)strtoul(attribute(disk, "device/timeout"), NULL, 10);
    facts.rotational = strcmp(attribute(disk, "queue/rotational"), "1") == 0;
    return facts;
}

/* A name with the model and serial in it tells the operator more than a WWN. */
static bool is_better_link(const char *link, const char *than)
{
    const bool opaque = strstr(link, "/wwn-") || strstr(link, "-eui.") || strstr(link, "-nvme.");
    const bool other_opaque = strstr(than, "/wwn-") || strstr(than, "-eui.") || strstr(than, "-nvme.");
    return opaque != other_opaque ? other_opaque : strcmp(link, than) < 0;
}

char *device_stable_path(const char *path)
{
    SCOPED_DEVICE struct udev_device *device = starts_with(path, "/dev/disk/") ? NULL : device_at(path);
    const char *best = NULL;
    for (struct udev_list_entry *entry = device ? udev_device_get_devlinks_list_entry(device) : NULL; entry;
         entry = udev_list_entry_get_next(entry)) {
        const char *const link = udev_list_entry_get_name(entry);
        if (starts_with(link, "/dev/disk/by-id/") && number_of(link) == udev_device_get_devnum(device) &&
            (!best || is_better_link(link, best)))
            best = link;
    }
    return xstrdup(best ? best : path);
}

bool device_is_suspended(const char *node)
{
    SCOPED_DEVICE struct udev_device *device = device_at(node);
    return device && starts_with(attribute(device, "device/power/runtime_status"), "suspend");
}

bool device_has_holders(const char *path)
{
    const dev_t number = number_of(path);
    SCOPED char *pattern = xasprintf("/sys/dev/block/%u:%u/holders/*", major(number), minor(number));
    glob_t found = {0};
    const bool held = number && glob(pattern, GLOB_NOSORT, NULL, &found) == 0;
    globfree(&found);
    return held;
}

/* Opening a tray moves it, and an array's own device waits for as long as its daemon is away. */
static bool could_be_member(struct udev_device *device)
{
    const char *const name = udev_device_get_sysname(device);
    return udev_device_get_devnode(device) && strtoull(attribute(device, "size"), NULL, 10) > 0 &&
           strcmp(attribute(device, "hidden"), "1") != 0 && !starts_with(name, "sr") &&
           !starts_with(name, "fd") && !starts_with(attribute(device, "backend"), "kirkman/");
}

int device_list(struct path_list *nodes, struct error *error)
{
    struct udev *const udev = udev_new();
    struct udev_enumerate *const listing = udev_enumerate_new(udev);
    REQUIRE(udev && listing);
    int result = udev_enumerate_add_match_subsystem(listing, "block");
    result = result < 0 ? result : udev_enumerate_scan_devices(listing);
    for (struct udev_list_entry *entry = result < 0 ? NULL : udev_enumerate_get_list_entry(listing); entry;
         entry = udev_list_entry_get_next(entry)) {
        struct udev_device *const device =
            udev_device_new_from_syspath(udev, udev_list_entry_get_name(entry));
        if (device && could_be_member(device))
            path_list_add(nodes, udev_device_get_devnode(device));
        udev_device_unref(device);
    }
    udev_enumerate_unref(listing);
    udev_unref(udev);
    path_list_sort(nodes);
    if (result < 0)
        return fail(error, -result, "check that /sys is mounted, or name the disks",
                    "cannot list the block devices: %s", strerror(-result));
    return 0;
}

void device_touch(const char *path)
{
    const int fd = number_of(path) ? open(path, O_WRONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK) : -1;
    if (fd >= 0)
        close(fd);
}
