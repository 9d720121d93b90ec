/* The file behind the engine's stage. It holds acknowledged writes, so it is removed only when the engine
 * has said that it is empty, and discarded only when it is from another boot. stage_choice.h says which file
 * is whose. */
#pragma once

#include "daemon/array/admin.h"

/* Starts zeroed. */
struct stage_file {
    char *path; /* NULL for a blank one that has no file */
    int fd;
    bool inherited; /* an earlier daemon left it */
    bool snapshot;  /* the memory is a private copy, and the file is not held */
    void *memory;   /* the engine's part; NULL until open */
    size_t bytes;
};

/* Takes the file at `path`, or makes one with `bytes` for the engine. EBUSY if a daemon has it. */
int stage_file_open(struct stage_file *stage, const char *path, size_t bytes, struct error *error);
/* Changes nothing on disk. Without a file, or if `path` is NULL, the stage is blank. */
int stage_file_snapshot(struct stage_file *stage, const char *path, size_t bytes, struct error *error);
/* Records that this very file is the stage of the array with this config. */
int stage_file_sign(const struct stage_file *stage, const char *config, struct error *error);
void stage_file_close(struct stage_file *stage, bool remove);

/* A look at a stage's file, which nobody can take while the look lasts. */
struct stage_glance {
    char *path;
    char *config; /* that signed it; NULL if none has, as in release 1 */
    bool copied;  /* it is not the file that was signed */
    bool started; /* it has a header, of any boot */
    bool held;    /* by a process; if so, `alive` says whether its daemon runs */
    bool alive;
    bool holds_writes;
    uint64_t changed_at;

    int fd;
    const void *memory; /* the engine's part; NULL if it is damaged or of another boot */
    size_t bytes;
};

/* False if that is not a plain file of this user. */
bool stage_glance_begin(struct stage_glance *glance, const char *path);
bool stage_glance_is_of_run(const struct stage_glance *glance, uint64_t token);
void stage_glance_end(struct stage_glance *glance);
