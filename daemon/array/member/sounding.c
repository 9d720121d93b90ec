#include "daemon/array/member/sounding.h"

#include "daemon/array/state/parts.h"

enum { TEST_ATTEMPTS = 3 };

void tenant_test(struct tenant *tenant)
{
    if (tenant->sounding) {
        while (tenant->sounding)
            signal_wait(&tenant->array->changed);
        return;
    }
    if (!tenant->drive)
        return;
    tenant->sounding = true;
    struct drive *const drive = drive_hold(tenant->drive);
    struct arena *const memory = arena_new();
    const uint64_t offsets[] = {0, geometry_label_offset(drive->disk->size_bytes, 1),
                                tenant->array->label->geometry.log_offset};
    bool answers = false;
    for (size_t i = 0; !answers && i < TEST_ATTEMPTS * COUNT_OF(offsets); i++)
        answers = drive_transfer(drive, DISK_READ, IO_METADATA, memory, offsets[i % COUNT_OF(offsets)],
                                 arena_blocks(memory, 1), BLOCK_BYTES) == 0;
    if (!answers && !drive->broken)
        drive_report_fault(drive, DRIVE_UNREADABLE);
    arena_release(memory);
    drive_release(drive);
    tenant->sounding = false;
    signal_raise(&tenant->array->changed);
}
