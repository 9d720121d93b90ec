#include "daemon/host/memory.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* What follows `prefix` on the first line that has it; NULL if none does. */
static char *read_line(const char *path, const char *prefix)
{
    FILE *const file = fopen(path, "re");
    if (!file)
        return NULL;
    SCOPED char *line = NULL;
    char *found = NULL;
    for (size_t capacity = 0; !found && getline(&line, &capacity, file) > 0;)
        if (strncmp(line, prefix, strlen(prefix)) == 0)
            found = xasprintf("%.*s", (int)strcspn(line + strlen(prefix), "\n"), line + strlen(prefix));
    fclose(file);
    return found;
}

static uint64_t group_limit(const char *group, const char *name)
{
    SCOPED char *path = xasprintf("/sys/fs/cgroup%s/%s", group, name);
    SCOPED char *text = read_line(path, "");
    const uint64_t limit = text ? strtoull(text, NULL, 10) : 0;
    return limit ? limit : UINT64_MAX;
}

uint64_t host_memory_bytes(void)
{
    uint64_t bytes = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
    SCOPED char *group = read_line("/proc/self/cgroup", "0::");
    for (char *end = group ? group + strlen(group) : NULL; end; end = strrchr(group, '/')) {
        *end = '\0';
        bytes = min_u64(bytes, min_u64(group_limit(group, "memory.max"), group_limit(group, "memory.high")));
    }
    return bytes;
}
