#include "layout/planner/reliability.h"

#include <math.h>

static const double YEAR_SECONDS = 365.25 * 24 * 3600;

const struct reliability_model default_reliability_model = {
    .failure_rate = 0.02,
    .disk_bytes = 16 * TIB,
    .disk_speed = 150 * MIB,
    .host_speed = 4 * GIB,
    .unreadable_rate = 1e-15,
    .replace_seconds = 24 * 3600,
};

double log_choose(uint32_t n, uint32_t k)
{
    int sign;
    return lgamma_r(n + 1, &sign) - lgamma_r(k + 1, &sign) - lgamma_r(n - k + 1, &sign);
}

double rebuild_seconds(const struct reliability_model *model, uint32_t disks, double repair_reads,
                       bool distributed_spare)
{
    const double moved = (repair_reads + 1) * model->disk_bytes;
    const double on_busiest = distributed_spare ? moved / (disks - 1) : model->disk_bytes;
    return fmax(on_busiest / model->disk_speed, moved / model->host_speed);
}

/* The chance that `down` failed disks are not fatal, but their rebuild meets a sector that is. */
static double unreadable_chance(const struct reliability_model *model, const struct exposure *exposure,
                                uint32_t down)
{
    const double *const fatal = exposure->fatal;
    /* At most this share of the sets leave anything critical; taking the most errs on the safe side. */
    const double at_risk = fmin(1 - fatal[down], (exposure->disks - down) * (fatal[down + 1] - fatal[down]));
    if (at_risk <= 0)
        return 0;
    const double bits = 8 * model->disk_bytes * exposure->critical[down] / at_risk;
    return at_risk * -expm1(-model->unreadable_rate * bits);
}

/* Each disk is down for a share of the time, independently of the others, so the number that are down is
 * binomial. Supersets of fatal sets are fatal, so one more failure crosses the line with the chance
 * fatal[j + 1] - fatal[j]. */
double loss_rate(const struct reliability_model *model, const struct exposure *exposure,
                 double outage_seconds)
{
    const uint32_t disks = exposure->disks;
    const double odds_down = model->failure_rate * outage_seconds / YEAR_SECONDS;
    double rate = 0;

    for (uint32_t down = 0; down < disks && odds_down > 0; down++) {
        const double chance = exp(log_choose(disks, down) + down * log(odds_down) - disks * log1p(odds_down));
        const double crossing = exposure->fatal[down + 1] - exposure->fatal[down];
        rate += chance * (disks - down) * model->failure_rate *
                (crossing + unreadable_chance(model, exposure, down + 1));
    }
    return rate;
}
