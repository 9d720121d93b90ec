#include "daemon/array/drive/label_io.h"

#include <errno.h>
#include <stdlib.h>

static size_t body_blocks(const struct label_header *header)
{
    return div_round_up(header->body_bytes, BLOCK_BYTES);
}

void label_image_build(struct label_image *image, const struct label *label)
{
    struct writer body = {0};
    label_encode(label, &body);
    image->header = label_header_for(label, &body);
    image->memory = arena_new();
    image->body = arena_zeroed_blocks(image->memory, body_blocks(&image->header));
    memcpy(image->body, body.data, body.length);
    free(body.data);
}

void label_image_free(struct label_image *image)
{
    arena_release(image->memory);
    *image = (struct label_image){0};
}

void label_start_write(struct drive *drive, struct batch *batch, const struct label_image *image,
                       const uint8_t tenant_uuid[UUID_BYTES], uint32_t end)
{
    struct label_header header = image->header;
    memcpy(header.tenant_uuid, tenant_uuid, UUID_BYTES);
    const uint64_t offset = header.offset = geometry_label_offset(drive->disk->size_bytes, end);
    uint8_t *const block = arena_blocks(image->memory, 1);
    label_header_encode(&header, block);

    struct run run;
    run_begin(&run, drive, batch, image->memory, DISK_WRITE, IO_METADATA);
    run_add(&run, offset, block, BLOCK_BYTES);
    run_add(&run, offset + BLOCK_BYTES, image->body, body_blocks(&header) * BLOCK_BYTES);
    run_end(&run);
}

int label_write_both(struct drive *drive, const struct label_image *image,
                     const uint8_t tenant_uuid[UUID_BYTES])
{
    struct batch batch;
    batch_init(&batch);
    for (uint32_t end = 0; end < 2; end++)
        label_start_write(drive, &batch, image, tenant_uuid, end);
    const int result = batch_wait(&batch);
    return result ? result : drive_sync(drive);
}

static int clear_ends(struct drive *drive, uint32_t ends, size_t blocks)
{
    struct arena *const memory = arena_new();
    uint8_t *const zeroes = arena_zeroed_blocks(memory, blocks);
    int result = 0;
    for (uint32_t end = 0; end < 2 && result == 0; end++)
        if (ends >> end & 1)
            result = drive_transfer(drive, DISK_WRITE, IO_METADATA, memory,
                                    geometry_label_offset(drive->disk->size_bytes, end), zeroes,
                                    blocks * BLOCK_BYTES);
    arena_release(memory);
    return result ? result : drive_sync(drive);
}

int label_clear(struct drive *drive, const struct label_survey *survey)
{
    return clear_ends(drive, survey->trace, 1);
}

int clear_label_areas(struct drive *drive)
{
    return clear_ends(drive, 3, LABEL_BYTES / BLOCK_BYTES);
}

static uint8_t *read_blocks(struct drive *drive, struct arena *memory, uint64_t offset, size_t count)
{
    for (int attempt = 0; attempt < 2; attempt++) {
        uint8_t *const data = arena_blocks(memory, count);
        if (drive_transfer(drive, DISK_READ, IO_METADATA, memory, offset, data, count * BLOCK_BYTES) == 0)
            return data;
    }
    return NULL;
}

void label_survey(struct drive *drive, struct label_survey *survey)
{
    *survey = (struct label_survey){0};
    const uint64_t disk_bytes = drive->disk->size_bytes;
    if (disk_bytes < 2 * (uint64_t)LABEL_BYTES)
        return;
    struct arena *const memory = arena_new();
    survey->unreadable = true;
    for (uint32_t end = 0; end < 2; end++) {
        const uint64_t offset = geometry_label_offset(disk_bytes, end);
        const uint8_t *const block = read_blocks(drive, memory, offset, 1);
        if (!block)
            continue;
        survey->unreadable = false;
        survey->trace |= (uint8_t)(label_has_magic(block) << end);
        struct label_header header;
        struct error error;
        const int result = label_header_decode(&header, block, &error);
        if (result == -ENODATA || (header.version == ARRAY_FORMAT_VERSION && header.offset != offset))
            continue;
        if (result == -ENOTSUP)
            survey->unsupported = error;
        const uint8_t *const body =
            result ? NULL : read_blocks(drive, memory, offset + BLOCK_BYTES, body_blocks(&header));
        const bool sound = body && label_body_sound(&header, body);
        /* The first label wins over one that another array, or a misplaced write, left at the far end. */
        if (survey->sound_copies && memcmp(header.tenant_uuid, survey->header.tenant_uuid, UUID_BYTES) != 0)
            continue;
        if (!survey->identified ||
            (sound && (!survey->sound_copies || header.generation > survey->header.generation))) {
            survey->header = header;
            survey->newest_end = end;
        }
        survey->identified = true;
        survey->sound_copies += sound;
        survey->first_sound |= sound && end == 0;
    }
    survey->unreadable |= drive->broken;
    arena_release(memory);
}

struct reading_back {
    struct drive *const *drives;
    struct label_survey *surveys;
};

static void read_back(void *context, size_t index)
{
    const struct reading_back *const reading = context;
    label_survey(reading->drives[index], &reading->surveys[index]);
}

int labels_read_back(struct drive *const *drives, uint8_t (*uuids)[UUID_BYTES], uint32_t count,
                     struct error *error)
{
    enum { CREW = 64 };
    if (count < 2)
        return 0;
    SCOPED struct label_survey *surveys = xcalloc(count, sizeof *surveys);
    fiber_each(count, CREW, read_back, &(struct reading_back){drives, surveys});
    for (uint32_t i = 0; i < count; i++) {
        for (uint32_t j = 0; j < count; j++) {
            if (i == j || memcmp(surveys[i].header.tenant_uuid, uuids[j], UUID_BYTES) != 0)
                continue;
            for (uint32_t each = 0; each < count; each++)
                label_clear(drives[each], &surveys[each]);
            return fail(error, EINVAL, "list each disk once; multipath makes one device of a disk's paths",
                        "%s and %s are two paths to one disk", drives[min_u64(i, j)]->path,
                        drives[max_u64(i, j)]->path);
        }
    }
    return 0;
}

int label_load_image(struct drive *drive, const struct label_survey *survey, struct label_image *image)
{
    if (survey->sound_copies == 0)
        return -EBADMSG;
    image->header = survey->header;
    image->memory = arena_new();
    const uint64_t offset = geometry_label_offset(drive->disk->size_bytes, survey->newest_end) + BLOCK_BYTES;
    image->body = read_blocks(drive, image->memory, offset, body_blocks(&survey->header));
    if (image->body && label_body_sound(&image->header, image->body))
        return 0;
    label_image_free(image);
    return -EBADMSG;
}

struct label *label_load(struct drive *drive, const struct label_survey *survey, struct error *error)
{
    struct label_image image;
    if (label_load_image(drive, survey, &image) < 0) {
        fail(error, EBADMSG, "the other members will serve; a scrub rewrites it", "both labels are damaged");
        return NULL;
    }
    struct label *const label = label_decode(&image.header, image.body, error);
    label_image_free(&image);
    return label;
}
