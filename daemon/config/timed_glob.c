#include "daemon/config/timed_glob.h"

#include "common/list.h"
#include "common/log.h"
#include "common/thread.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define MOMENT (250 * MILLISECOND)

enum question { ASK_ENTRIES, ASK_STAT, ASK_LSTAT };

struct inquiry {
    enum question question;
    char *path;
    bool answered, given_up; /* one that is given up is its thread's to free */
    struct list link;

    int errnum;
    struct stat status;
    struct dirent **entries;
    int entry_count, entries_read;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t answered = PTHREAD_COND_INITIALIZER;
static struct list hanging = {&hanging, &hanging};
static _Thread_local uint64_t folders_deadline; /* glob passes no context */

static void inquiry_free(void *context)
{
    struct inquiry *const inquiry = context;
    for (int i = 0; i < inquiry->entry_count; i++)
        free(inquiry->entries[i]);
    free(inquiry->entries);
    free(inquiry->path);
    free(inquiry);
}

static void *answer(void *context)
{
    struct inquiry *const inquiry = context;
    int result = 0;
    if (inquiry->question == ASK_ENTRIES)
        result = inquiry->entry_count = scandir(inquiry->path, &inquiry->entries, NULL, NULL);
    else
        result = (inquiry->question == ASK_STAT ? stat : lstat)(inquiry->path, &inquiry->status);
    inquiry->errnum = result < 0 ? errno : 0;
    pthread_mutex_lock(&lock);
    inquiry->answered = true;
    if (inquiry->given_up) {
        list_remove(&inquiry->link);
        inquiry_free(inquiry);
    }
    pthread_cond_broadcast(&answered);
    pthread_mutex_unlock(&lock);
    return NULL;
}

static bool is_hanging(enum question question, const char *path)
{
    bool found = false;
    pthread_mutex_lock(&lock);
    list_for_each (inquiry, &hanging, struct inquiry, link)
        found |= inquiry->question == question && strcmp(inquiry->path, path) == 0;
    pthread_mutex_unlock(&lock);
    return found;
}

/* NULL if there is no answer. Retries must not pile threads up behind a hung folder. */
static struct inquiry *ask(enum question question, const char *path, uint64_t deadline)
{
    if (is_hanging(question, path))
        return NULL;
    struct inquiry *const inquiry = xcalloc(1, sizeof *inquiry);
    *inquiry = (struct inquiry){.question = question, .path = xstrdup(path)};
    if (!thread_start(answer, inquiry))
        answer(inquiry);
    deadline = max_u64(deadline, thread_now() + MOMENT);
    pthread_mutex_lock(&lock);
    while (!inquiry->answered && thread_wait_until(&answered, &lock, deadline))
        continue;
    const bool given_up = inquiry->given_up = !inquiry->answered;
    if (given_up)
        list_append(&hanging, &inquiry->link);
    pthread_mutex_unlock(&lock);
    if (given_up && question == ASK_ENTRIES)
        log_warning("the folder %s does not answer, and is passed over", path);
    return given_up ? NULL : inquiry;
}

static void *open_folder(const char *path)
{
    struct inquiry *const inquiry = ask(ASK_ENTRIES, path, folders_deadline);
    const int errnum = inquiry ? inquiry->errnum : ETIMEDOUT;
    if (inquiry && errnum)
        inquiry_free(inquiry);
    errno = errnum;
    return errnum ? NULL : inquiry;
}

static struct dirent *read_folder(void *context)
{
    struct inquiry *const folder = context;
    return folder->entries_read < folder->entry_count ? folder->entries[folder->entries_read++] : NULL;
}

/* With no answer it passes for a folder, which suits any place in a pattern. */
static int look_up(enum question question, const char *path, struct stat *status)
{
    struct inquiry *const inquiry = ask(question, path, 0);
    *status = inquiry ? inquiry->status : (struct stat){.st_mode = S_IFDIR};
    const int errnum = inquiry ? inquiry->errnum : 0;
    if (inquiry)
        inquiry_free(inquiry);
    errno = errnum;
    return errnum ? -1 : 0;
}

static int look_up_target(const char *path, struct stat *status)
{
    return look_up(ASK_STAT, path, status);
}

static int look_up_name(const char *path, struct stat *status)
{
    return look_up(ASK_LSTAT, path, status);
}

int timed_glob(const char *pattern, uint64_t deadline, glob_t *found)
{
    folders_deadline = deadline;
    *found = (glob_t){.gl_opendir = open_folder,
                      .gl_readdir = read_folder,
                      .gl_closedir = inquiry_free,
                      .gl_stat = look_up_target,
                      .gl_lstat = look_up_name};
    return glob(pattern, GLOB_NOSORT | GLOB_ALTDIRFUNC, NULL, found);
}

bool timed_exists(const char *path)
{
    struct inquiry *const inquiry = ask(ASK_STAT, path, 0);
    const bool exists = inquiry && !inquiry->errnum;
    if (inquiry)
        inquiry_free(inquiry);
    return exists;
}
