/* Reading and writing the two labels of a drive. */
#pragma once

#include "daemon/array/drive/batch.h"
#include "daemon/array/format/label.h"

/* What a drive's labels say, short of their bodies. */
struct label_survey {
    bool identified;            /* a header is sound, so `header` names the array and the disk */
    uint8_t trace;              /* a bit for each end with what looks like a label, sound or not */
    bool unreadable;            /* neither end could be read */
    struct error unsupported;   /* set if a later release wrote it */
    struct label_header header; /* of the newest sound copy, if there is one */
    uint32_t sound_copies, newest_end;
    bool first_sound; /* if not, the disk may have been given another use that spared its far end */
};

/* A label ready to be written to any number of drives. */
struct label_image {
    struct label_header header;
    struct arena *memory;
    uint8_t *body;
};

void label_image_build(struct label_image *image, const struct label *label);
void label_image_free(struct label_image *image);

void label_start_write(struct drive *drive, struct batch *batch, const struct label_image *image,
                       const uint8_t tenant_uuid[UUID_BYTES], uint32_t end);

/* These wait. The caller owns or holds the drive. */
void label_survey(struct drive *drive, struct label_survey *survey);
int label_load_image(struct drive *drive, const struct label_survey *survey, struct label_image *image);
struct label *label_load(struct drive *drive, const struct label_survey *survey, struct error *error);
/* After each drive has been given a label with its own UUID: fails, and clears them all, if two are one disk.
 */
int labels_read_back(struct drive *const *drives, uint8_t (*uuids)[UUID_BYTES], uint32_t count,
                     struct error *error);
/* Clears only the headers that are there: the disk may since have been given another use. */
int label_clear(struct drive *drive, const struct label_survey *survey);
/* Clears both label areas, and with them the signatures of whatever the disk held. */
int clear_label_areas(struct drive *drive);
int label_write_both(struct drive *drive, const struct label_image *image,
                     const uint8_t tenant_uuid[UUID_BYTES]);
