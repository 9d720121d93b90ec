#include "daemon/array/state/durable.h"

#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"

struct durable {
    struct label_image image;
    uint64_t changes, changes_written;
    bool progress;
};

void durable_init(struct array *array)
{
    array->durable = state_new(array, sizeof *array->durable);
}

void durable_end(struct array *array)
{
    label_image_free(&array->durable->image);
}

const struct label_image *durable_label(const struct array *array)
{
    return &array->durable->image;
}

uint64_t durable_generation(const struct array *array)
{
    return array->durable->image.header.generation;
}

bool durable_has_feature(const struct array *array, uint64_t feature)
{
    return array->durable->image.header.incompatible & feature;
}

void durable_label_take(struct array *array, struct label_image *image)
{
    label_image_free(&array->durable->image);
    array->durable->image = *image;
    *image = (struct label_image){0};
}

void label_changed(struct array *array)
{
    label_changed_now(array);
    call_for_attention(array);
}

void label_changed_now(struct array *array)
{
    array->durable->changes++;
}

bool labels_lag(const struct array *array)
{
    return array->durable->changes_written != array->durable->changes;
}

uint64_t label_changes(const struct array *array)
{
    return array->durable->changes;
}

void label_changes_written(struct array *array, uint64_t changes)
{
    array->durable->changes_written = changes;
}

void progress_made(struct array *array)
{
    array->durable->progress = true;
}

bool progress_unsaved(const struct array *array)
{
    return array->durable->progress;
}

void progress_saving(struct array *array)
{
    array->durable->progress = false;
}
