/* Each read joins the least loaded member that it can reach by moving other reads aside. That keeps the
 * assignment optimal after every step (a semi-matching), so it is one read a member whenever Hall's
 * condition allows. */
#include "layout/matching.h"

#include "common/util.h"

enum { MAX_MEMBERS = 2048, NONE = UINT16_MAX };

struct member {
    uint16_t load, first_read;
    uint16_t seen_by;           /* the last search that came here... */
    uint16_t mover, its_option; /* ...and the read that would move here */
};

struct matcher {
    struct match_read *reads;
    uint16_t next_read[MATCH_MAX_READS]; /* on the same member */
    struct member members[MAX_MEMBERS];  /* only those named are initialised */
};

static struct member *find_least_loaded(struct matcher *matcher, uint16_t newcomer)
{
    uint16_t queue[MATCH_MAX_READS];
    uint32_t queued = 0;
    struct member *best = NULL;
    queue[queued++] = newcomer;
    for (uint32_t head = 0; head < queued; head++) {
        const struct match_read *read = &matcher->reads[queue[head]];
        for (uint32_t option = 0; option < read->option_count; option++) {
            struct member *member = &matcher->members[read->members[option]];
            if (member->seen_by == newcomer)
                continue;
            member->seen_by = newcomer;
            member->mover = queue[head];
            member->its_option = (uint16_t)option;
            if (member->load == 0)
                return member;
            if (!best || member->load < best->load)
                best = member;
            for (uint16_t other = member->first_read; other != NONE; other = matcher->next_read[other])
                queue[queued++] = other;
        }
    }
    return best;
}

/* Returns the member that the read was on. */
static struct member *unassign(struct matcher *matcher, uint16_t index)
{
    const struct match_read *read = &matcher->reads[index];
    struct member *member = &matcher->members[read->members[read->chosen]];
    uint16_t *link = &member->first_read;
    while (*link != index)
        link = &matcher->next_read[*link];
    *link = matcher->next_read[index];
    return member;
}

static void add_read(struct matcher *matcher, uint16_t newcomer)
{
    struct member *member = find_least_loaded(matcher, newcomer);
    member->load++;
    while (member) {
        const uint16_t mover = member->mover;
        struct member *vacated = mover == newcomer ? NULL : unassign(matcher, mover);
        matcher->reads[mover].chosen = member->its_option;
        matcher->next_read[mover] = member->first_read;
        member->first_read = mover;
        member = vacated;
    }
}

void match_reads(struct match_read *reads, uint32_t count)
{
    struct matcher matcher;
    matcher.reads = reads;
    REQUIRE(count <= MATCH_MAX_READS);
    for (uint32_t i = 0; i < count; i++) {
        REQUIRE(reads[i].option_count >= 1 && reads[i].option_count <= MATCH_MAX_OPTIONS);
        for (uint32_t option = 0; option < reads[i].option_count; option++) {
            REQUIRE(reads[i].members[option] < MAX_MEMBERS);
            matcher.members[reads[i].members[option]] = (struct member){.first_read = NONE, .seen_by = NONE};
        }
    }
    for (uint32_t i = 0; i < count; i++)
        add_read(&matcher, (uint16_t)i);
}
