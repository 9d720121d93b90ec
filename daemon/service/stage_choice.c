#include "daemon/service/stage_choice.h"

#include "daemon/control/report.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#define SUFFIX ".stage"
#define ADOPTED "-adopted" SUFFIX /* the name by which the operator says that a stage is this array's */

/* All the stages in the folders where this array's could be. */
struct stock {
    const struct stage_choice *choice;
    struct uuid_text uuid;
    struct stage_glance *all;
    size_t count;
    char *obstacle; /* has our UUID, but is not a plain file of this user */
};

/* The default folders, the better one first. */
static struct path_list default_folders(const struct config *config)
{
    struct path_list folders = {0};
    SCOPED char *shared_memory = xasprintf("/dev/shm/kirkman-%ju", (uintmax_t)geteuid());
    if (config->system_wide)
        path_list_add(&folders, config->runtime_directory);
    if (!config->runtime_chosen)
        path_list_add(&folders, shared_memory);
    if (!config->system_wide)
        path_list_add(&folders, config->runtime_base);
    return folders;
}

static bool ends_with(const char *text, const char *end)
{
    return strlen(text) >= strlen(end) && strcmp(text + strlen(text) - strlen(end), end) == 0;
}

static int is_stage(const struct dirent *entry)
{
    return ends_with(entry->d_name, SUFFIX);
}

static bool in_stock(const struct stock *stock, const char *name, const char *folder)
{
    SCOPED char *path = xasprintf("%s/%s", folder, name);
    SCOPED char *real = realpath(path, NULL);
    for (size_t i = 0; real && i < stock->count; i++) {
        SCOPED char *other =
            strcmp(basename(stock->all[i].path), name) ? NULL : realpath(stock->all[i].path, NULL);
        if (other && strcmp(other, real) == 0)
            return true;
    }
    return false;
}

static bool has_our_uuid(const struct stock *stock, const char *path)
{
    return strncmp(basename(path), stock->uuid.text, strlen(stock->uuid.text)) == 0;
}

static void add_folder(struct stock *stock, const char *folder)
{
    SCOPED struct dirent **entries = NULL;
    const int count = scandir(folder, &entries, is_stage, alphasort);
    for (int i = 0; i < count; i++) {
        SCOPED char *path = xasprintf("%s/%s", folder, entries[i]->d_name);
        stock->all = xrealloc(stock->all, stock->count + 1, sizeof *stock->all);
        struct stat file;
        const bool known = in_stock(stock, entries[i]->d_name, folder);
        if (!known && stage_glance_begin(&stock->all[stock->count], path))
            stock->count++;
        else if (!known && !stock->obstacle && has_our_uuid(stock, path) && lstat(path, &file) == 0)
            stock->obstacle = xstrdup(path);
        free(entries[i]);
    }
}

static struct stock take_stock(const struct stage_choice *choice, const uint8_t uuid[UUID_BYTES])
{
    struct stock stock = {.choice = choice, .uuid = format_uuid(uuid)};
    if (choice->config->cache_directory)
        add_folder(&stock, choice->config->cache_directory);
    SCOPED_PATHS struct path_list folders = default_folders(choice->config);
    for (size_t i = 0; i < folders.count; i++)
        if (access(folders.paths[i], F_OK) == 0 && path_make_private_directory(folders.paths[i], NULL) == 0)
            add_folder(&stock, folders.paths[i]);
    return stock;
}

static void end_stock(struct stock *stock)
{
    for (size_t i = 0; i < stock->count; i++)
        stage_glance_end(&stock->all[i]);
    free(stock->all);
    free(stock->obstacle);
    stock->all = NULL;
    stock->obstacle = NULL;
    stock->count = 0;
}

#define SCOPED_STOCK __attribute__((cleanup(end_stock)))

/* The name that a stage has unless that is taken. It is also where release 1 looks. */
static char *usual_name(const struct stock *stock)
{
    const struct config *const config = stock->choice->config;
    if (config->cache_directory)
        return xasprintf("%s" SUFFIX, stock->uuid.text);
    return xasprintf("%s-%08" PRIx32 SUFFIX, stock->uuid.text, config_hash(config->directory));
}

static bool is_tmpfs_with_room(const char *directory, uint64_t bytes)
{
    struct statfs found;
    return statfs(directory, &found) == 0 && found.f_type == TMPFS_MAGIC &&
           (uint64_t)found.f_bavail * (uint64_t)found.f_bsize > bytes;
}

static char *choose_folder(const struct config *config, struct error *error)
{
    if (config->cache_directory)
        return path_make_directory(config->cache_directory, error) < 0 ? NULL
                                                                       : xstrdup(config->cache_directory);
    SCOPED_PATHS struct path_list folders = default_folders(config);
    for (size_t i = 0; !config->runtime_chosen && i < folders.count; i++)
        if (path_make_private_directory(folders.paths[i], NULL) == 0 &&
            is_tmpfs_with_room(folders.paths[i], array_stage_bytes(config->cache_bytes)))
            return xstrdup(folders.paths[i]);
    const char *const own = config->system_wide ? config->runtime_directory : config->runtime_base;
    if (path_make_private_directory(own, error) < 0)
        return NULL;
    if (!config->runtime_chosen)
        log_warning(
            "no tmpfs has room for the stage, so it goes in %s; cache.directory can choose a better place",
            own);
    return xstrdup(own);
}

static char *unused_path(const struct stock *stock, const char *folder)
{
    SCOPED char *name = usual_name(stock);
    char *path = xasprintf("%s/%s", folder, name);
    for (uint32_t number = 2; access(path, F_OK) == 0; number++) {
        free(path);
        path =
            xasprintf("%s/%.*s-%" PRIu32 SUFFIX, folder, (int)(strlen(name) - strlen(SUFFIX)), name, number);
    }
    return path;
}

/* Opens the stage at `path`, or a new one if that is NULL. */
static int open_stage(const struct stock *stock, const char *path, struct stage_file *file,
                      struct error *error)
{
    const struct config *const config = stock->choice->config;
    const size_t bytes = array_stage_bytes(config->cache_bytes);
    if (stock->choice->read_only)
        return stage_file_snapshot(file, path, bytes, error);
    if (path)
        return stage_file_open(file, path, bytes, error);
    SCOPED char *folder = choose_folder(config, error);
    SCOPED char *fresh = folder ? unused_path(stock, folder) : NULL;
    if (!fresh || stage_file_open(file, fresh, bytes, error) < 0)
        return -error->errnum;
    if (file->inherited || stage_file_sign(file, config->path, error) == 0)
        return 0;
    stage_file_close(file, true);
    return -error->errnum;
}

static bool has_usual_name(const struct stock *stock, const struct stage_glance *stage)
{
    SCOPED char *name = usual_name(stock);
    return strcmp(basename(stage->path), name) == 0;
}

static bool signed_by_us(const struct stock *stock, const struct stage_glance *stage)
{
    return stage->config && strcmp(stage->config, stock->choice->config->path) == 0;
}

int stage_choose(struct stage_choice *choice, const uint8_t uuid[UUID_BYTES], struct error *error)
{
    SCOPED_STOCK struct stock stock = take_stock(choice, uuid);
    if (stock.obstacle && !choice->force)
        return fail(error, EPERM, "start the array as the file's owner, or move the file away",
                    "the stage %s is not a plain file of this user", stock.obstacle);
    const struct stage_glance *latest = NULL;
    for (const struct stage_glance *stage = stock.all; stage < stock.all + stock.count; stage++)
        if (has_our_uuid(&stock, stage->path) && (!latest || stage->changed_at > latest->changed_at) &&
            (stage->config ? signed_by_us(&stock, stage) : has_usual_name(&stock, stage)))
            latest = stage;
    SCOPED char *path = latest ? xstrdup(latest->path) : NULL;
    choice->is_copy = latest && latest->copied;
    end_stock(&stock);
    const int result = open_stage(&stock, path, &choice->file, error);
    return result == -EBUSY && choice->force ? open_stage(&stock, NULL, &choice->file, error) : result;
}

enum whose { WHOSE_OTHERS, WHOSE_UNKNOWN, WHOSE_OURS };

/* Release 1 told copies apart by the config's folder. */
static bool unsigned_but_ours(const struct stock *stock, const struct stage_glance *stage)
{
    const struct config *const config = stock->choice->config;
    const size_t length = strlen(config->directory);
    if (!config->cache_directory)
        return has_usual_name(stock, stage);
    return strncmp(stage->path, config->directory, length) == 0 && stage->path[length] == '/';
}

/* For a stage of the run that wrote the labels. Its writes were made to the disks that those remember. */
static enum whose whose_stage(const struct stock *stock, const struct stage_glance *stage,
                              enum array_standing standing)
{
    if (ends_with(stage->path, ADOPTED) || (!stage->config && unsigned_but_ours(stock, stage)))
        return WHOSE_OURS;
    /* A copy of a stage goes with a copy of the disks. The disks themselves may have gone on without it. */
    if (stage->copied)
        return standing == STANDING_ORIGINAL ? WHOSE_UNKNOWN : WHOSE_OURS;
    if (standing == STANDING_COPY)
        return signed_by_us(stock, stage) ? WHOSE_UNKNOWN : WHOSE_OTHERS;
    return standing == STANDING_ORIGINAL || signed_by_us(stock, stage) ? WHOSE_OURS : WHOSE_UNKNOWN;
}

static bool is_in_hand(const struct stock *stock, const struct stage_glance *stage)
{
    return stock->choice->file.path && strcmp(stock->choice->file.path, stage->path) == 0;
}

static bool is_outrun(const struct stock *stock, const struct stage_glance *stage,
                      const struct stage_review *review)
{
    bool outrun = false;
    for (size_t i = 0; i < review->outrun_count; i++)
        outrun |= stage_glance_is_of_run(stage, review->outrun[i]);
    return outrun && has_our_uuid(stock, stage->path) && !stage_glance_is_of_run(stage, review->token);
}

static int refuse_unknown(const struct stock *stock, const struct stage_glance *stage, struct error *error)
{
    fail(error, EEXIST, "",
         "the stage %s holds acknowledged writes, and may belong to a copy of this array, or to the array "
         "that "
         "this one was copied from",
         stage->path);
    error_remedy(error,
                 "if they were made to this array, rename it to %s" ADOPTED
                 "; if not, use --force to start without it",
                 stock->uuid.text);
    return -EEXIST;
}

/* Finds the stage to go on with: that of the last run, or else the one in hand if nothing in it is wanted. */
static int find_successor(const struct stock *stock, const struct stage_review *review,
                          const struct stage_glance **chosen, struct error *error)
{
    const struct stage_glance *unknown = NULL, *last = NULL, *vacant = NULL;
    for (const struct stage_glance *stage = stock->all; stage < stock->all + stock->count; stage++) {
        const bool in_hand = is_in_hand(stock, stage);
        if (in_hand && (!stage->holds_writes || is_outrun(stock, stage, review)))
            vacant = stage;
        if (!has_our_uuid(stock, stage->path) || !stage->holds_writes || (stage->alive && !in_hand) ||
            !stage_glance_is_of_run(stage, review->token))
            continue;
        const enum whose whose = whose_stage(stock, stage, review->standing);
        if (whose == WHOSE_OURS && (!last || in_hand))
            last = stage;
        unknown = whose == WHOSE_UNKNOWN ? stage : unknown;
    }
    *chosen = last ? last : vacant;
    return !last && unknown && !stock->choice->force ? refuse_unknown(stock, unknown, error) : 0;
}

/* Removes what nobody can want, and names the rest. Other arrays see to their own, if they still have a
 * config. */
static void tidy(const struct stock *stock, const struct stage_glance *chosen,
                 const struct stage_review *review)
{
    for (const struct stage_glance *stage = stock->all; stage < stock->all + stock->count; stage++) {
        const bool abandoned = signed_by_us(stock, stage) ||
                               (stage->config && access(stage->config, F_OK) < 0 && errno == ENOENT);
        if (stage == chosen || (stage->held && !is_in_hand(stock, stage)) ||
            !(abandoned || has_our_uuid(stock, stage->path)))
            continue;
        const bool outrun = stage->holds_writes && is_outrun(stock, stage, review);
        if (stage->holds_writes && !outrun)
            log_warning(
                "%s holds unflushed writes to other disks, or to another history of these, and is left "
                "alone; start the array that it is from (%s), or remove it and lose them",
                stage->path, stage->config ? stage->config : "config unknown");
        else if (!stock->choice->read_only && !is_in_hand(stock, stage) && unlink(stage->path) == 0 && outrun)
            log_warning("the array has been run since %s was filled; its unflushed writes no longer count",
                        stage->path);
    }
}

/* The name is the operator's word for one start only. */
static void drop_adopted_name(const struct stock *stock, struct stage_file *file)
{
    if (file->snapshot || !ends_with(file->path, ADOPTED))
        return;
    SCOPED char *folder = xasprintf("%.*s", (int)(strrchr(file->path, '/') - file->path), file->path);
    SCOPED char *path = unused_path(stock, folder);
    if (renameat2(AT_FDCWD, file->path, AT_FDCWD, path, RENAME_NOREPLACE) < 0)
        return;
    free(file->path);
    file->path = xstrdup(path);
}

int stage_choose_again(struct stage_choice *choice, struct stage_review *review, struct error *error)
{
    SCOPED_STOCK struct stock stock = take_stock(choice, review->uuid);
    const struct stage_glance *chosen;
    if (find_successor(&stock, review, &chosen, error) < 0)
        return -error->errnum;
    tidy(&stock, chosen, review);
    bool wanted = false; /* the one in hand */
    for (const struct stage_glance *stage = stock.all; stage < stock.all + stock.count; stage++)
        wanted |= is_in_hand(&stock, stage) && stage->holds_writes && !is_outrun(&stock, stage, review);
    /* A snapshot is taken again, since its file may have been in use since. */
    const bool keeping = chosen && is_in_hand(&stock, chosen) && !choice->read_only;
    SCOPED char *path = chosen && !(choice->read_only && chosen->alive) ? xstrdup(chosen->path) : NULL;
    end_stock(&stock);
    if (keeping)
        return stage_file_sign(&choice->file, choice->config->path, error);

    struct stage_file file;
    if (open_stage(&stock, path, &file, error) < 0)
        return -error->errnum;
    if (stage_file_sign(&file, choice->config->path, error) < 0) {
        stage_file_close(&file, false);
        return -error->errnum;
    }
    stage_file_close(&choice->file, !wanted);
    choice->file = file;
    drop_adopted_name(&stock, &choice->file);
    review->stage = file.memory;
    review->stage_bytes = file.bytes;
    return 0;
}
