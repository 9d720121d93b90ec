#include "daemon/service/dossier.h"

#include <criterion/criterion.h>

#define HOUR (3600 * SECOND)

enum { LIMIT = 20 };

static struct dossier dossier;
static struct member_status member;
static uint64_t now = SECOND;

/* Returns whether the disk counts as failing. */
static bool after(uint64_t time, uint64_t errors)
{
    now += time;
    dossier_judge(&dossier, LIMIT, now);
    member.counters.read_errors += errors;
    dossier_note_errors(&dossier, &member, now, 10 * SECOND);
    dossier_judge(&dossier, LIMIT, now);
    return dossier.failing[0];
}

Test(dossier, one_burst_of_errors_is_no_verdict_but_a_third_is)
{
    for (int look = 0; look < 9; look++)
        cr_expect(!after(SECOND, 1000));
    cr_expect(!after(HOUR, 1));
    cr_expect(after(HOUR, 1));
}

Test(dossier, a_trickle_counts_once_it_reaches_the_limit)
{
    for (int errors = 1; errors <= LIMIT; errors++)
        cr_expect_eq(after(23 * HOUR, 1), errors == LIMIT);
    cr_expect(after(23 * HOUR, 0));
    cr_expect(!after(2 * HOUR, 0));
    cr_expect(!after(HOUR, 1));
}

Test(dossier, errors_of_a_disk_that_dropped_out_do_not_count)
{
    for (int drop = 0; drop < 5; drop++) {
        member.state = MEMBER_FAILED;
        cr_expect(!after(HOUR, 100));
        member.state = MEMBER_ONLINE;
        cr_expect(!after(HOUR, 0));
    }
}

Test(dossier, a_verdict_outlasts_sleep_and_silence)
{
    dossier_note_smart(&dossier, &(struct smart_reading){.state = SMART_FAILING}, 1);
    cr_expect(dossier_judge(&dossier, LIMIT, now));
    for (enum smart_state state = SMART_UNKNOWN; state <= SMART_ASLEEP; state++) {
        dossier_note_smart(&dossier, &(struct smart_reading){.state = state}, 2);
        cr_expect(!dossier_judge(&dossier, LIMIT, now) && dossier.failing[0] && dossier.smart_time == 1);
    }
}
