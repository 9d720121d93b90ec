/* Which file is an array's stage. Copies of an array share its UUID and, until they run, its token, and a
 * config may move. So the choice is made twice: by the config's path, so that the engine can open, and then
 * by what the labels say. A stage that may be somebody else's is neither replayed nor discarded. */
#pragma once

#include "daemon/config/config.h"
#include "daemon/service/stage_file.h"

struct stage_choice {
    const struct config *config;
    bool read_only, force;
    struct stage_file file;
    bool is_copy; /* of a file that some other daemon may still be using */
};

/* Both leave the stage in `file`. The second is for array_options.review_stage. */
int stage_choose(struct stage_choice *choice, const uint8_t uuid[UUID_BYTES], struct error *error);
int stage_choose_again(struct stage_choice *choice, struct stage_review *review, struct error *error);
