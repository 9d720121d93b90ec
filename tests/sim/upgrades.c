/* The format's features: an array that was made without them gains them only by an upgrade, and keeps them
 * from the moment that one has succeeded. */
#include "tests/sim/labels.h"
#include "tests/sim/world.h"

static void check_labels_on_disks(const struct world *world)
{
    struct array_status status;
    array_status(world->process.array, &status);
    for (uint32_t member = 0; member < status.member_count; member++) {
        const struct sim_disk *const disk = sim_disks_find(&world->disks, status.members[member].path);
        for (uint32_t end = 0; end < 2; end++) {
            uint8_t page[PAGE_BYTES];
            medium_read(&disk->medium, label_offset(disk->size_bytes, end) / PAGE_BYTES, page);
            if (label_lacks_features(page))
                violation("after an upgrade, label %" PRIu32 " of %s lacks a feature", end, disk->path);
        }
    }
    array_status_free(&status);
}

static void upgraded(struct world *world)
{
    /* A start that cannot write may have gone by a label that only a few members have. */
    if (!world->process.binding || risk_exceeded(world))
        return;
    if (world->format == FORMAT_FIRST_UPGRADE && risk_none(world) && !array_busy(world->process.array))
        check_labels_on_disks(world);
    if (world->format != FORMAT_NEW)
        tally("array: upgraded");
    world->format = FORMAT_NEW;
}

void upgrade_perhaps(struct world *world)
{
    if (world->admin.call.pending ||
        !one_in(world->format == FORMAT_NEW ? 1024 : world->settings.upgrade_odds))
        return;
    if (world->format != FORMAT_NEW)
        world->format = world->format == FORMAT_OLD ? FORMAT_FIRST_UPGRADE : FORMAT_EITHER;
    array_upgrade(world->process.array, operator_command(world, "command: upgrade", 0, upgraded));
}

void upgrade_review(const struct world *world, const struct array_status *status)
{
    const uint64_t lacking = features_lacking(status->features), all = features_of_kind(FEATURE_BY_UPGRADE);
    if (world->format == FORMAT_OLD && lacking != all)
        violation("the array has gained a feature without an upgrade");
    if (world->format == FORMAT_NEW && lacking)
        violation("the array has lost a feature");
    if (lacking && lacking != all)
        violation("the array is upgraded in part");
}
