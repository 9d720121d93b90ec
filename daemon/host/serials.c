#include "daemon/host/serials.h"

#include "daemon/control/report.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

/* The folder is hidden from a glob for member files beside it. NULL if there is none. */
static char *folder_path(void)
{
    const char *const state = getenv("STATE_DIRECTORY");
    return state && state[0] == '/' ? xasprintf("%.*s/.serials", (int)strcspn(state, ":"), state) : NULL;
}

struct device_facts serials_recall(const uint8_t uuid[UUID_BYTES])
{
    struct device_facts facts = {0};
    SCOPED char *folder = folder_path();
    SCOPED char *path = folder ? xasprintf("%s/%s.json", folder, format_uuid(uuid).text) : NULL;
    SCOPED_JSON struct json_object *kept = path ? json_object_from_file(path) : NULL;
    snprintf(facts.model, sizeof facts.model, "%s", json_get_text(kept, "model"));
    snprintf(facts.serial, sizeof facts.serial, "%s", json_get_text(kept, "serial"));
    return facts;
}

void serials_keep(const uint8_t uuid[UUID_BYTES], const struct device_facts *facts)
{
    SCOPED char *folder = folder_path();
    if (!folder || !facts->serial[0] || strcmp(serials_recall(uuid).serial, facts->serial) == 0)
        return;
    SCOPED char *path = xasprintf("%s/%s.json", folder, format_uuid(uuid).text);
    SCOPED_JSON struct json_object *kept = json_object_new_object();
    json_set_text(kept, "model", facts->model);
    json_set_text(kept, "serial", facts->serial);
    mkdir(folder, 0700);
    json_object_to_file(path, kept);
}
