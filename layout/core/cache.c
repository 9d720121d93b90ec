/* Each entry keeps every equally cheap plan that was found for a query, so that the load can decide among
 * them on each use. The entries used least recently make way. */
#include "common/list.h"
#include "common/rng.h"
#include "layout/core/solve.h"

#include <stdlib.h>

enum { BUCKETS = 4096, MAX_CHOICES = 20, MAX_KEY_WORDS = 3 * BITSET_WORDS };

#define CACHE_BYTES (8 * MIB)

struct entry {
    struct list by_use;
    struct entry *next_in_bucket;
    uint64_t hash;
    size_t bytes;
    uint32_t reads, choice_count;
    uint32_t turn; /* equal loads take turns */
    struct owned_plan *choices[MAX_CHOICES];
    uint64_t key[]; /* the words of wanted, unavailable and held, interleaved */
};

struct plan_cache {
    const struct code *code;
    uint32_t words;
    struct bitset cells;
    size_t bytes;
    struct list by_use;
    struct entry *buckets[BUCKETS];
};

struct plan_cache *plan_cache_new(const struct code *code)
{
    struct plan_cache *cache = xcalloc(1, sizeof *cache);
    cache->code = code;
    cache->words = (uint32_t)div_round_up(code->cell_count, 64);
    for (uint32_t cell = 0; cell < code->cell_count; cell++)
        bitset_add(&cache->cells, cell);
    list_init(&cache->by_use);
    return cache;
}

static void drop_choices(struct entry *entry)
{
    while (entry->choice_count)
        plan_release(&entry->choices[--entry->choice_count]->plan);
}

static void evict(struct plan_cache *cache, struct entry *entry)
{
    struct entry **link = &cache->buckets[entry->hash % BUCKETS];
    while (*link != entry)
        link = &(*link)->next_in_bucket;
    *link = entry->next_in_bucket;
    list_remove(&entry->by_use);
    cache->bytes -= entry->bytes;
    drop_choices(entry);
    free(entry);
}

void plan_cache_free(struct plan_cache *cache)
{
    if (!cache)
        return;
    list_for_each (entry, &cache->by_use, struct entry, by_use)
        evict(cache, entry);
    free(cache);
}

static size_t key_bytes(const struct plan_cache *cache)
{
    return 3 * cache->words * sizeof(uint64_t);
}

/* Returns the key's hash. */
static uint64_t make_key(const struct plan_cache *cache, const struct plan_query *query, uint64_t *key)
{
    uint64_t hash = 0;
    for (uint32_t i = 0; i < cache->words; i++, key += 3) {
        const uint64_t cells = cache->cells.words[i];
        key[0] = query->wanted->words[i] & cells;
        key[1] = query->unavailable ? query->unavailable->words[i] & cells & ~key[0] : 0;
        key[2] = query->held ? query->held->words[i] & cells & ~key[0] & ~key[1] : 0;
        hash += mix64(mix64(mix64(key[0] + i) + key[1]) + key[2]);
    }
    return hash;
}

static struct entry *find_or_add(struct plan_cache *cache, const struct plan_query *query)
{
    uint64_t key[MAX_KEY_WORDS];
    const uint64_t hash = make_key(cache, query, key);
    struct entry **bucket = &cache->buckets[hash % BUCKETS], *entry = *bucket;
    while (entry && (entry->hash != hash || memcmp(entry->key, key, key_bytes(cache))))
        entry = entry->next_in_bucket;
    if (entry) {
        list_remove(&entry->by_use);
    } else {
        entry = xcalloc(1, sizeof *entry + key_bytes(cache));
        entry->hash = hash;
        memcpy(entry->key, key, key_bytes(cache));
        entry->next_in_bucket = *bucket;
        *bucket = entry;
    }
    list_append(&cache->by_use, &entry->by_use);
    return entry;
}

static bool has_choice_like(const struct entry *entry, const struct cell_list inputs)
{
    for (uint32_t i = 0; i < entry->choice_count; i++) {
        const struct cell_list other = entry->choices[i]->plan.inputs;
        if (other.count == inputs.count &&
            !memcmp(other.cells, inputs.cells, inputs.count * sizeof(uint16_t)))
            return true;
    }
    return false;
}

static void offer(struct entry *entry, struct owned_plan *plan, uint32_t reads)
{
    if (reads < entry->reads)
        drop_choices(entry);
    entry->reads = reads;
    if (has_choice_like(entry, plan->plan.inputs))
        plan_release(&plan->plan);
    else
        entry->choices[entry->choice_count++] = plan;
}

static void fill(struct plan_cache *cache, struct entry *entry)
{
    struct problem problem = {0};
    for (uint32_t i = 0; i < cache->words; i++) {
        problem.wanted.words[i] = entry->key[3 * i];
        problem.unavailable.words[i] = entry->key[3 * i + 1];
        problem.held.words[i] = entry->key[3 * i + 2];
    }
    const uint32_t variants = (uint32_t)min_u64(problem_variants(cache->code, &problem), MAX_CHOICES);
    entry->reads = UINT32_MAX;
    for (uint32_t variant = 0; variant < variants; variant++) {
        struct solution solution;
        solve(cache->code, &problem, variant, &solution);
        if (solution.reads <= entry->reads)
            offer(entry, plan_compile(cache->code, &problem, &solution), solution.reads);
        sums_free(&solution.formulas);
        if (solution.eliminated || solution.reads == 0)
            break; /* other variants would cost much, or gain nothing */
    }

    entry->bytes = sizeof *entry + key_bytes(cache);
    for (uint32_t i = 0; i < entry->choice_count; i++)
        entry->bytes += entry->choices[i]->bytes;
    cache->bytes += entry->bytes;
    list_for_each (oldest, &cache->by_use, struct entry, by_use) {
        if (cache->bytes <= CACHE_BYTES || oldest == entry)
            break;
        evict(cache, oldest);
    }
}

/* A plan takes as long as its busiest member; the total breaks ties. */
struct busyness {
    uint64_t worst;
    double total;
};

static struct busyness measure(const struct plan *plan, const struct plan_query *query)
{
    struct busyness busyness = {0};
    for (uint32_t i = 0; i < plan->inputs.count; i++) {
        const uint32_t cell = plan->inputs.cells[i];
        const uint64_t load =
            query->held && bitset_has(query->held, cell) ? 0 : query->load(query->context, cell);
        busyness.worst = max_u64(busyness.worst, load);
        busyness.total += (double)load;
    }
    return busyness;
}

static uint32_t least_busy(struct entry *entry, const struct plan_query *query)
{
    uint32_t best = 0, choice = entry->turn;
    struct busyness least = {0};
    for (uint32_t i = 0; i < entry->choice_count; i++, choice++) {
        if (choice == entry->choice_count)
            choice = 0;
        const struct busyness busyness = measure(&entry->choices[choice]->plan, query);
        if (i == 0 || busyness.worst < least.worst ||
            (busyness.worst == least.worst && busyness.total < least.total)) {
            least = busyness;
            best = choice;
        }
    }
    entry->turn = best + 1;
    return best;
}

const struct plan *plan_get(struct plan_cache *cache, const struct plan_query *query)
{
    struct entry *entry = find_or_add(cache, query);
    if (entry->choice_count == 0)
        fill(cache, entry);
    struct owned_plan *plan =
        entry->choices[query->load && entry->choice_count > 1 ? least_busy(entry, query) : 0];
    plan->references++;
    return &plan->plan;
}
