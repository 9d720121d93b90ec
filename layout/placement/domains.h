/* Failure domains: sets of members that can be lost together. They may overlap. */
#pragma once

#include "layout/layout.h"
#include "layout/placement/nodes.h"

enum { MAX_DOMAINS = BITSET_SIZE };

struct domains {
    struct layout_domain *list; /* without those that lie inside another, whose loss that one's covers */
    uint32_t count, members;
    bool overlap;

    /* The domains of one kind, such as the shelves, have no member in common. */
    uint16_t kind_of[MAX_DOMAINS];
    uint32_t kind_count;

    /* A class is the members that are in exactly the same domains. */
    uint16_t class_of[LAYOUT_MAX_MEMBERS];
    uint16_t rank[LAYOUT_MAX_MEMBERS]; /* within the class */
    uint32_t class_count;
    struct domain_class {
        uint16_t size;
        uint16_t domain_count;
        uint16_t *domains;
    } classes[LAYOUT_MAX_MEMBERS];
};

int domains_init(struct domains *domains, const struct layout_request *request, struct error *error);
void domains_free(struct domains *domains);

static inline const struct domain_class *domain_class_of(const struct domains *domains, uint32_t member)
{
    return &domains->classes[domains->class_of[member]];
}

/* How many members two domains have in common. */
uint32_t domains_shared(const struct layout_domain *a, const struct layout_domain *b);

/* The member of a class that has this rank, counted round and round. */
uint16_t domains_member(const struct domains *domains, uint32_t class, uint32_t rank);

/* A permutation with long cycles that maps each domain onto a domain, so that turning a safe row gives a
 * safe row. Without domains it adds one. Those that overlap need symmetry.h. */
void domains_turn(const struct domains *domains, uint16_t *turn);

/* All members, each class spread evenly through the list. Without domains it counts up. */
void domains_interleave(const struct domains *domains, uint16_t *order);

/* The nodes that a row, given as the member of each node, has in a domain. Returns how many. */
uint32_t domain_nodes(const struct layout_domain *domain, const uint16_t *row, uint32_t width,
                      uint16_t *nodes);

/* Whether the row survives the loss of any one domain that the member is in. */
bool domains_safe_at(const struct domains *domains, const struct node_map *nodes, const uint16_t *row,
                     uint32_t member);
bool domains_safe(const struct domains *domains, const struct node_map *nodes, const uint16_t *row);
