#include "daemon/array/drive/naming.h"

struct pending_query {
    struct disk_query query;
    struct signal ended;
};

static void query_ended(struct disk_query *query)
{
    signal_raise(&CONTAINER_OF(query, struct pending_query, query)->ended);
}

static struct disk_query ask(struct disk_source *source,
                             void (*call)(struct disk_source *, struct disk_query *), const char *path,
                             uint64_t timeout)
{
    /* The caller's may be a label's, and be freed meanwhile. */
    SCOPED char *copy = xstrdup(path);
    struct pending_query pending = {.query = {.path = copy, .timeout = timeout, .done = query_ended}};
    signal_init(&pending.ended);
    call(source, &pending.query);
    signal_wait(&pending.ended);
    pending.query.path = NULL;
    return pending.query;
}

bool disk_identify_within(const struct drive_set *set, const char *path, uint64_t timeout,
                          char identity[DISK_IDENTITY_BYTES])
{
    const struct disk_query query = ask(set->source, set->source->identify, path, timeout);
    memcpy(identity, query.identity, DISK_IDENTITY_BYTES);
    return query.answered;
}

void disk_unmake(const struct drive_set *set, const char *path)
{
    ask(set->source, set->source->unmake, path, set->timeout);
}
