#include "daemon/array/assembly/upgrade.h"

#include "daemon/array/format/zoning.h"
#include "daemon/array/map/claim.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/write/checkpoint.h"
#include "daemon/array/write/labels.h"
#include "daemon/array/write/notes.h"

#include <errno.h>

/* Both copies of the label get them, so that an earlier release is kept out even if one is damaged. The logs
 * are empty, so their rings can be shortened. */
static void turn_on(struct array *array, uint64_t features)
{
    if (features & FEATURE_FLUSH_LOG) {
        array->label->geometry.has_notes = true;
        REQUIRE(geometry_derive(&array->label->geometry));
    }
    array->label->features |= features;
    if (features & FEATURE_MAP) {
        const uint64_t rows = first_zone(array)->rows;
        label_gain_map(array->label);
        claim_reserve(array, rows);
    }
    labels_rewrite_both(array);
}

int upgrade_format(struct array *array, struct error *error)
{
    const uint64_t lacking = features_lacking(header_features(&durable_label(array)->header));
    if (!lacking)
        return 0;
    if (array_halted(array))
        return array_refuse_if_halted(array, error);
    notes_await_settled(array);
    array_begin_pause(array);
    activities_wait(array);
    /* So that no recovery has to read, under the new label, what was logged under the old. */
    checkpoint(array);
    const bool busy = notes_outstanding(array); /* their ring may be about to move */
    if (!array_halted(array) && !busy)
        turn_on(array, lacking);
    const int result =
        busy ? fail(error, EAGAIN, "try again", "flushed writes are still on their way into place")
             : array_refuse_if_halted(array, error);
    array_unpause(array);
    if (durable_has_feature(array, lacking)) {
        char names[sizeof durable_label(array)->header.features];
        features_name(lacking, names, sizeof names);
        array_event(array, "upgraded", LEVEL_INFO, NULL, "the array's format has gained %s", names);
    }
    return result;
}
