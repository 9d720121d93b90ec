/* Counts the writes that could land after this process has died, with no lock to show it: those to servers.
 */
#pragma once

#include "daemon/array/drive/drive.h"

/* A late renewal of a lease does no harm. */
static inline void unanswered_add(const struct drive *drive, const struct io *io, int change)
{
    const bool changes_disk = io->request.op == DISK_WRITE || io->request.op == DISK_DISCARD;
    if (!drive->disk->exclusive && changes_disk && io->purpose != IO_OWNER && drive->set &&
        drive->set->unanswered)
        *drive->set->unanswered += change;
}
