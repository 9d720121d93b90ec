#include "daemon/cli/base/progress.h"

#include <errno.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#define REFRESH (250 * MILLISECOND)

char *progress_text(const struct json_object *task)
{
    static const char full[] = "####################", empty[] = "....................";
    const uint64_t total = max_u64(json_get_number(task, "total"), 1), rate = json_get_number(task, "rate");
    const double share = (double)min_u64(json_get_number(task, "done"), total) / (double)total;
    const int filled = (int)(share * (double)strlen(full));
    SCOPED char *bar = xasprintf("[%.*s%s] %3d%%", filled, full, empty + filled, (int)(100 * share));
    if (json_get_flag(task, "paused_by_operator"))
        return xasprintf("%s, paused until `kirkman resume`", bar);
    if (json_get_flag(task, "paused"))
        return xasprintf("%s, paused until members or space return", bar);
    if (json_get_flag(task, "cancelled"))
        return xasprintf("%s, cancelled and coming to a stop", bar);
    if (!rate)
        return xstrdup(bar);
    const uint64_t seconds = min_u64(json_get_number(task, "seconds_left"), UINT64_MAX / SECOND);
    return xasprintf("%s, covering %s/s, %s left", bar, format_size(rate).text,
                     format_time(seconds * SECOND).text);
}

static bool goes_on(const struct json_object *task)
{
    return json_get_flag(task, "active") && !json_get_flag(task, "paused_by_operator");
}

static void draw(const struct json_object *work, const char *wanted)
{
    json_object_object_foreach (json_get(work, "tasks"), name, task) {
        if (goes_on(task) && (!wanted || strcmp(name, wanted) == 0)) {
            SCOPED char *text = progress_text(task);
            SCOPED char *line = xasprintf("%s %s", name, text);
            /* A line that wrapped could not be drawn over. */
            fprintf(stderr, "\r%.*s\033[K", (int)cli_width() - 1, line);
            return;
        }
    }
}

static uint64_t now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

static bool has_ended(const struct json_object *work, const char *task)
{
    return !(task ? goes_on(json_get(json_get(work, "tasks"), task)) : json_get_flag(work, "busy"));
}

static bool await_end(struct client *client, const char *task, uint64_t timeout, bool drawing)
{
    for (const uint64_t start = now();;) {
        const uint64_t left = timeout - min_u64(timeout, now() - start);
        struct json_object *const request = request_new("wait");
        json_set_real(request, "timeout", (double)min_u64(REFRESH, left) / (double)SECOND);
        SCOPED_JSON struct json_object *work = client_ask(client, request);
        if (work && has_ended(work, task))
            return true;
        if (!work && (!client->starting || !left))
            return false;
        if (!left) {
            fail(&client->error, ETIMEDOUT, "it goes on in the background; kirkman status shows its progress",
                 "work is still under way after %s", format_time(timeout).text);
            return false;
        }
        if (!work)
            usleep(REFRESH / MICROSECOND);
        else if (drawing)
            draw(work, task);
    }
}

struct json_object *progress_follow(struct client *client, const char *task, uint64_t timeout)
{
    const bool drawing = isatty(STDERR_FILENO);
    const bool ended = await_end(client, task, timeout, drawing);
    if (drawing)
        fputs("\r\033[K", stderr);
    return ended ? client_ask(client, request_new("status")) : NULL;
}

int progress_refuse_paused(const struct json_object *status, const char *wanted)
{
    json_object_object_foreach (json_get(status, "tasks"), name, task) {
        if (json_get_flag(task, "paused_by_operator") && (!wanted || strcmp(name, wanted) == 0)) {
            struct error error;
            fail(&error, EAGAIN, "`kirkman resume` lets it go on", "the %s is paused, and has not ended",
                 name);
            return cli_error(&error);
        }
    }
    return EXIT_SUCCESS;
}

bool progress_cut_short(const struct json_object *status, const char *task)
{
    const struct json_object *const fields = json_get(json_get(status, "tasks"), task);
    return json_get_flag(fields, "paused_by_operator") || json_get_flag(fields, "cancelled");
}

int progress_verdict(const struct json_object *status, const char *task)
{
    const char *const why = json_get_text(json_get(json_get(status, "tasks"), task), "error");
    if (!*why)
        return progress_refuse_paused(status, task);
    struct error error;
    fail(&error, EIO,
         progress_cut_short(status, task) ? "`kirkman history` shows when"
                                          : "see kirkman status, mend the cause and start it again",
         "the %s stopped short: %s", task, why);
    return cli_error(&error);
}
