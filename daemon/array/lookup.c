/* Finding a member by its path, for callers outside the engine's fibers. */
#include "daemon/array/admin.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/parts.h"

#include <stdlib.h>

struct lookup {
    struct array *array;
    char *path;
    int *member;
    struct array_call *call;
};

static void run_lookup(void *context)
{
    SCOPED struct lookup *lookup = context;
    *lookup->member = array_find_member(lookup->array, lookup->path);
    free(lookup->path);
    lookup->call->error.errnum = 0;
    lookup->call->done(lookup->call);
}

void array_look_up(struct array *array, const char *path, int *member, struct array_call *call)
{
    struct lookup *const lookup = xcalloc(1, sizeof *lookup);
    *lookup = (struct lookup){.array = array, .path = xstrdup(path), .call = call};
    lookup->member = member;
    fiber_spawn(&array->scheduler, run_lookup, lookup);
}
