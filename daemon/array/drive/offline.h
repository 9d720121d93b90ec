/* Runs one piece of work on disks that no running array holds. */
#pragma once

#include "daemon/array/drive/drive.h"

void offline_run(struct runtime *runtime, struct disk_source *source, uint64_t timeout,
                 void (*perform)(struct drive_set *drives, void *context, struct error *error), void *context,
                 struct array_call *call);
