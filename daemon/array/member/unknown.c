#include "daemon/array/member/unknown.h"

#include "daemon/array/state/heal.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"

#include <stdlib.h>

struct unknown {
    struct list directories;
};

void unknown_init(struct array *array)
{
    array->unknown = state_new(array, sizeof *array->unknown);
    list_init(&array->unknown->directories);
}

void unknown_end(struct array *array)
{
    list_for_each (directory, &array->unknown->directories, struct lost_directory, link)
        lost_directory_done(directory);
}

void note_lost_page(struct tenant *tenant, uint32_t level, uint64_t index, bool news)
{
    struct array *const array = tenant->array;
    if (level == 0) {
        heal_lost_leaf(array, tenant->record.member, index, news);
        return;
    }
    /* Unlike this list, the queue outlives the process. It visits only the regions that were written. */
    if (news)
        heal_set_later(array, stripes_under_page(array, tenant->record.member, level, index));
    call_for_attention(array);
    list_for_each (known, &array->unknown->directories, struct lost_directory, link) {
        if (known->tenant == tenant && known->level == level && known->index == index) {
            known->epoch = tenant->epoch;
            known->news |= news;
            return;
        }
    }
    struct lost_directory *const directory = xcalloc(1, sizeof *directory);
    *directory = (struct lost_directory){
        .tenant = tenant, .epoch = tenant->epoch, .level = level, .index = index, .news = news};
    list_append(&array->unknown->directories, &directory->link);
}

struct lost_directory *next_lost_directory(const struct array *array)
{
    list_for_each (directory, &array->unknown->directories, struct lost_directory, link)
        if (tenant_takes_part(directory->tenant) && directory->tenant->epoch == directory->epoch)
            return directory;
    return NULL;
}

void lost_directory_done(struct lost_directory *directory)
{
    list_remove(&directory->link);
    free(directory);
}
