/* The file behind the engine's stage. It holds acknowledged writes, so it is removed only when the engine
 * has said that it is empty, and discarded only when it is from another boot. */
#pragma once

#include "daemon/array/admin.h"
#include "daemon/config/config.h"

/* Starts zeroed. */
struct stage_file {
    char *path;
    char *displaces; /* the stage of the daemon being taken over from, or NULL */
    int fd;
    bool inherited; /* an earlier daemon left it */
    void *memory;   /* the engine's part; NULL until open */
    size_t bytes;
};

/* With `force`, a stage that another daemon holds is left to it, and a new one is made beside it. */
int stage_file_open(struct stage_file *stage, const struct config *config, const uint8_t uuid[UUID_BYTES],
                    bool force, struct error *error);

/* Once the array is ours, puts a stage made with `force` where the next start will look for it. */
int stage_file_settle(struct stage_file *stage, struct error *error);

void stage_file_close(struct stage_file *stage, bool remove);
