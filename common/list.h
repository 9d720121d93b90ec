/* Intrusive circular lists. A link that is on no list points to itself. */
#pragma once

#include "common/util.h"

struct list {
    struct list *next, *previous;
};

static inline void list_init(struct list *list)
{
    list->next = list->previous = list;
}

static inline bool list_empty(const struct list *list)
{
    return list->next == list;
}

static inline void list_append(struct list *list, struct list *link)
{
    link->previous = list->previous;
    link->next = list;
    list->previous->next = link;
    list->previous = link;
}

static inline void list_remove(struct list *link)
{
    link->previous->next = link->next;
    link->next->previous = link->previous;
    list_init(link);
}

/* Moves every item of `from` to the end of `to`. */
static inline void list_splice(struct list *to, struct list *from)
{
    if (list_empty(from))
        return;
    from->next->previous = to->previous;
    to->previous->next = from->next;
    from->previous->next = to;
    to->previous = from->previous;
    list_init(from);
}

static inline void *list_item(const struct list *list, struct list *link, size_t offset)
{
    return link == list ? NULL : (char *)link - offset;
}

/* NULL if there is none. */
#define list_first(list, type, field) ((type *)list_item(list, (list)->next, offsetof(type, field)))
#define list_last(list, type, field) ((type *)list_item(list, (list)->previous, offsetof(type, field)))
#define list_after(list, item, type, field)                                                                  \
    ((item) ? (type *)list_item(list, (item)->field.next, offsetof(type, field)) : NULL)

/* The body may remove `item`, and no other. */
#define list_for_each(item, list, type, field)                                                               \
    for (__typeof__(type) *(item) = list_first(list, type, field),                                           \
                          *item##_next = list_after(list, item, type, field);                                \
         (item); (item) = item##_next, item##_next = list_after(list, item, type, field))
