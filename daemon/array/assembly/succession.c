#include "daemon/array/assembly/succession.h"

#include "daemon/array/assembly/whereabouts.h"
#include "daemon/array/format/lineage.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/stamps.h"

static int review_stage(struct array *array, struct error *error)
{
    struct array_options *const options = &array->options;
    uint64_t outrun[MAX_PAST_RUNS];
    struct stage_review review = {
        .standing = whereabouts_standing(array),
        .token = array->label->token,
        .outrun = outrun,
        .outrun_count = lineage_outrun(array->label, outrun),
    };
    memcpy(review.uuid, array->label->uuid, UUID_BYTES);
    const int result = options->review_stage ? options->review_stage(options->context, &review, error) : 0;
    if (result == 0 && review.stage) {
        const uint64_t token = stage_token(&array->stage);
        stage_close(&array->stage);
        options->stage = review.stage;
        options->stage_bytes = review.stage_bytes;
        stage_open(&array->stage, options->stage, options->stage_bytes, token);
    }
    return result;
}

static bool locate_piece(void *context, uint64_t offset, uint64_t length, struct span *span)
{
    struct array *const array = context;
    if (offset >= array->size || length == 0)
        return false;
    *span = span_at(array->label, offset, length);
    region_note_staged(array, region_of(array, span->stripe));
    return span->length == length;
}

int succession_begin(struct array *array, struct error *error)
{
    if (review_stage(array, error) < 0)
        return -error->errnum;
    const bool outdated = !array_stage_is_of_run(array->options.stage, array->label->token);
    if (outdated)
        stage_outdate(&array->stage);
    if (outdated && stage_holds_writes(&array->stage))
        log_warning("the array has been run elsewhere since the stage was filled; its unflushed writes no "
                    "longer count");
    if (!outdated && stage_restore(&array->stage, array_now(array), locate_piece, array))
        log_info("the stage holds %ju KiB of acknowledged writes; they are carried on",
                 (uintmax_t)stage_pending(&array->stage) * (BLOCK_BYTES / KIB));
    return 0;
}
