#include "layout/placement/domains.h"

#include <errno.h>
#include <stdlib.h>

uint32_t domains_shared(const struct layout_domain *a, const struct layout_domain *b)
{
    struct bitset both;
    for (size_t i = 0; i < BITSET_WORDS; i++)
        both.words[i] = a->members.words[i] & b->members.words[i];
    return bitset_count(&both);
}

/* Of several with the same members, the first is not. */
static bool is_inside_another(const struct layout_request *request, uint32_t index)
{
    const struct layout_domain *const all = request->domains;
    const uint32_t size = bitset_count(&all[index].members);

    for (uint32_t other = 0; other < request->domain_count && size > 0; other++)
        if (domains_shared(&all[index], &all[other]) == size &&
            (other < index || bitset_count(&all[other].members) > size))
            return true;
    return false;
}

/* Puts a domain in the first kind that has none of its members. */
static void add_domain(struct domains *domains, const struct layout_domain *domain)
{
    struct bitset clashes = {0};
    uint32_t kind = 0;

    for (uint32_t i = 0; i < domains->count; i++)
        if (domains_shared(domain, &domains->list[i]) > 0)
            bitset_add(&clashes, domains->kind_of[i]);
    while (bitset_has(&clashes, kind))
        kind++;
    domains->overlap |= kind > 0;
    domains->kind_count = (uint32_t)max_u64(domains->kind_count, kind + 1);
    domains->kind_of[domains->count] = (uint16_t)kind;
    domains->list[domains->count++] = *domain;
}

static uint32_t find_class(struct domains *domains, const uint16_t *signature, uint32_t length)
{
    for (uint32_t i = 0; i < domains->class_count; i++)
        if (domains->classes[i].domain_count == length &&
            memcmp(domains->classes[i].domains, signature, length * sizeof *signature) == 0)
            return i;

    struct domain_class *const class = &domains->classes[domains->class_count];
    class->domain_count = (uint16_t)length;
    class->domains = xcalloc(length + 1, sizeof *signature);
    memcpy(class->domains, signature, length * sizeof *signature);
    return domains->class_count++;
}

int domains_init(struct domains *domains, const struct layout_request *request, struct error *error)
{
    *domains = (struct domains){.members = request->members};
    if (request->domain_count > MAX_DOMAINS)
        return fail(error, EINVAL, "leave out domains that lie inside others",
                    "there are %u domains, and the limit is %d", request->domain_count, MAX_DOMAINS);
    for (uint32_t i = 0; i < request->domain_count; i++)
        if (bitset_next(&request->domains[i].members, domains->members) < BITSET_SIZE)
            return fail(error, EINVAL, "list only members of the array in a domain",
                        "domain \"%s\" holds a disk that is not in the array", request->domains[i].name);

    domains->list = xcalloc(request->domain_count + 1, sizeof *domains->list);
    for (uint32_t i = 0; i < request->domain_count; i++)
        if (!is_inside_another(request, i))
            add_domain(domains, &request->domains[i]);
    for (uint32_t member = 0; member < domains->members; member++) {
        uint16_t signature[MAX_DOMAINS];
        uint32_t length = 0;
        for (uint32_t i = 0; i < domains->count; i++)
            if (bitset_has(&domains->list[i].members, member))
                signature[length++] = (uint16_t)i;
        const uint32_t class = find_class(domains, signature, length);
        domains->class_of[member] = (uint16_t) class;
        domains->rank[member] = domains->classes[class].size++;
    }
    return 0;
}

void domains_free(struct domains *domains)
{
    for (uint32_t i = 0; i < domains->class_count; i++)
        free(domains->classes[i].domains);
    free(domains->list);
    *domains = (struct domains){0};
}

uint16_t domains_member(const struct domains *domains, uint32_t class, uint32_t rank)
{
    const uint32_t wanted = rank % domains->classes[class].size;
    uint16_t member = 0;
    while (domains->class_of[member] != class || domains->rank[member] != wanted)
        member++;
    return member;
}

static bool is_whole_domain(const struct domains *domains, const struct domain_class *class)
{
    return class->domain_count == 1 && bitset_count(&domains->list[class->domains[0]].members) == class->size;
}

/* The next class, cyclically, that can trade places with this one; itself if there is no other. */
static uint32_t next_twin(const struct domains *domains, uint32_t class)
{
    if (!is_whole_domain(domains, &domains->classes[class]))
        return class;
    uint32_t next = class;
    do
        next = (next + 1) % domains->class_count;
    while (domains->classes[next].size != domains->classes[class].size ||
           !is_whole_domain(domains, &domains->classes[next]));
    return next;
}

void domains_turn(const struct domains *domains, uint16_t *turn)
{
    for (uint32_t member = 0; member < domains->members; member++) {
        const uint32_t class = domains->class_of[member];
        const uint32_t twin = next_twin(domains, class);
        turn[member] = domains_member(domains, twin, domains->rank[member] + (twin <= class));
    }
}

static int by_share_of_class(const void *left, const void *right, void *context)
{
    const struct domains *const domains = context;
    const uint16_t a = *(const uint16_t *)left, b = *(const uint16_t *)right;
    const int difference = (2 * domains->rank[a] + 1) * domain_class_of(domains, b)->size -
                           (2 * domains->rank[b] + 1) * domain_class_of(domains, a)->size;
    return difference ? difference : domains->class_of[a] - domains->class_of[b];
}

void domains_interleave(const struct domains *domains, uint16_t *order)
{
    for (uint32_t member = 0; member < domains->members; member++)
        order[member] = (uint16_t)member;
    qsort_r(order, domains->members, sizeof *order, by_share_of_class, (void *)domains);
}

uint32_t domain_nodes(const struct layout_domain *domain, const uint16_t *row, uint32_t width,
                      uint16_t *nodes)
{
    uint32_t count = 0;
    for (uint32_t node = 0; node < width; node++)
        if (bitset_has(&domain->members, row[node]))
            nodes[count++] = (uint16_t)node;
    return count;
}

static bool survives_domain(const struct layout_domain *domain, const struct node_map *nodes,
                            const uint16_t *row)
{
    uint16_t lost[CODE_MAX_CELLS];
    return nodes_recoverable(nodes, lost, domain_nodes(domain, row, nodes->count, lost));
}

bool domains_safe_at(const struct domains *domains, const struct node_map *nodes, const uint16_t *row,
                     uint32_t member)
{
    const struct domain_class *const class = domain_class_of(domains, member);
    for (uint32_t i = 0; i < class->domain_count; i++)
        if (!survives_domain(&domains->list[class->domains[i]], nodes, row))
            return false;
    return true;
}

bool domains_safe(const struct domains *domains, const struct node_map *nodes, const uint16_t *row)
{
    for (uint32_t i = 0; i < domains->count; i++)
        if (!survives_domain(&domains->list[i], nodes, row))
            return false;
    return true;
}
