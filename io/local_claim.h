/* Keeping others off a file or device.
 *
 * A lock lasts as long as the opening that it was taken through, and I/O in flight keeps its opening even
 * after its process has died. So a writer marks each opening that it writes through, and puts another mark on
 * one that it never uses. The first without the second means a dead writer whose I/O may yet land.
 *
 * These return 0 or a positive errno, and may block. */
#pragma once

#include "io/disk.h"

/* Opens the disk. EBUSY if somebody uses it; EINPROGRESS if only a dead writer's I/O does. */
int claim_open(const char *path, bool device, enum disk_access access, int *fd);

int claim_mark_alive(int idle_fd);
int claim_mark_writing(int fd);

/* Ends what was claimed or marked through this descriptor, ahead of its closing. */
void claim_release(int fd, bool device);
