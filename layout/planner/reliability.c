#include "layout/planner/reliability.h"

#include <math.h>

static const double YEAR_SECONDS = 365.25 * 24 * 3600;
static const double SCATTER_FACTOR = 2.1;

const struct reliability_model default_reliability_model = {
    .failure_rate = 0.02,
    .disk_bytes = 16 * TIB,
    .disk_speed = 150 * MIB,
    .host_speed = 4 * GIB,
    .unreadable_rate = 1e-15,
    .replace_seconds = 24 * 3600,
    .batch_chance = 0.01,
    .batch_factor = 10,
    .domain_rate = 1e-4,
};

double log_choose(uint32_t n, uint32_t k)
{
    int sign;
    return lgamma_r(n + 1, &sign) - lgamma_r(k + 1, &sign) - lgamma_r(n - k + 1, &sign);
}

/* How long a survivor takes to move this share of its chunks. They are scattered, and the fewer they are,
 * the more each costs a hard disk. The factor is fitted to the modelled disks of tests/spindle. */
static double time_for_share(const struct reliability_model *model, double share)
{
    return (model->solid_state ? share : SCATTER_FACTOR * sqrt(share)) * model->disk_bytes /
           model->disk_speed;
}

struct outage outage_of_disk(const struct reliability_model *model, uint32_t disks, double repair_reads,
                             uint32_t spares)
{
    const double moved = (repair_reads + 1) * model->disk_bytes, by_host = moved / model->host_speed;
    const double seconds = model->replace_seconds + fmax(model->disk_bytes / model->disk_speed, by_host);
    const double shared = fmax(time_for_share(model, (repair_reads + 1) / (disks - 1)), by_host);
    return (struct outage){seconds, spares, spares > 0 ? fmin(shared, seconds) : seconds};
}

double outage_rebuild_seconds(const struct reliability_model *model, const struct outage *outage)
{
    return outage->spares > 0 ? outage->spare_seconds : outage->seconds - model->replace_seconds;
}

double outage_of_domain(const struct reliability_model *model, uint32_t disks, double repair_reads,
                        double domain_disks)
{
    const double moved = fmin(domain_disks * (repair_reads + 1), disks) * model->disk_bytes;
    return model->replace_seconds + fmax(model->disk_bytes / model->disk_speed, moved / model->host_speed);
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

/* Weights are kept as logarithms: with a slow rebuild they span thousands of decades. */
static double log_add(double a, double b)
{
    return isinf(a) || isinf(b) ? fmax(a, b) : fmax(a, b) + log1p(exp(-fabs(a - b)));
}

static double log_power(double base, uint32_t exponent)
{
    return exponent > 0 ? exponent * log(base) : 0;
}

/* [s]: the chance that s spares have been with their present holders for a whole rebuild, or unused. The
 * others were given up since, by disks whose replacements were finished. */
static void weigh_settled_spares(uint32_t spares, double mean_given_up, double *weights)
{
    double chance = exp(-mean_given_up), rest = 1;

    for (uint32_t given_up = 0; given_up < spares; given_up++) {
        weights[spares - given_up] = log(chance);
        rest -= chance;
        chance *= mean_given_up / (given_up + 1);
    }
    weights[0] = log(fmax(rest, 0));
}

/* [j], up to `most`: in proportion to the time for which j disks are missed. A failed disk is missed while it
 * is fresh, that is for one rebuild into a spare; and after that, unless it holds a settled spare. Fresh
 * failures are drawn from all the disks, or a slow replacement would be a way to have fewer of them. */
static void weigh_missed(double failure_rate, uint32_t disks, const struct outage *outage, uint32_t most,
                         double *weights)
{
    const double fresh_odds = failure_rate * outage->spare_seconds / YEAR_SECONDS;
    const double old_odds = failure_rate * (outage->seconds - outage->spare_seconds) / YEAR_SECONDS;
    const uint64_t most_old = old_odds > 0 ? min_u64(most + outage->spares, disks) : 0;
    double settled[LAYOUT_MAX_SPARES + 1];

    weigh_settled_spares(outage->spares, disks * fresh_odds / (1 + fresh_odds), settled);
    for (uint32_t missed = 0; missed <= most; missed++)
        weights[missed] = -INFINITY;
    for (uint32_t old = 0; old <= most_old; old++) {
        const double of_old = log_choose(disks, old) + log_power(old_odds, old);
        for (uint32_t fresh = 0; fresh <= most && fresh + old <= most + outage->spares; fresh++) {
            const double weight = of_old + log_choose(disks, fresh) + log_power(fresh_odds, fresh);
            for (uint32_t spares = 0; spares <= outage->spares; spares++) {
                const uint32_t missed = fresh + (old > spares ? old - spares : 0);
                if (missed <= most)
                    weights[missed] = log_add(weights[missed], weight + settled[spares]);
            }
        }
    }
}

/* Losses a year of an array that has lost nothing yet: the mean, over the states that it can be in, of the
 * rate at which one more failure loses data. Supersets of fatal sets are fatal, so that failure crosses the
 * line with the chance fatal[j + 1] - fatal[j]. No state counts as safer than one with fewer disks missed, so
 * a longer outage never lowers the result. */
static double loss_rate(const struct reliability_model *model, double failure_rate,
                        const struct exposure *exposure, const struct outage *outage)
{
    const double *const fatal = exposure->fatal;
    double weights[LAYOUT_MAX_MEMBERS + 1], total = -INFINITY, hazard = 0, rate = 0;
    uint32_t most = 0;

    while (most + 1 < exposure->disks && fatal[most + 1] < 1)
        most++;
    weigh_missed(failure_rate, exposure->disks, outage, most, weights);
    for (uint32_t missed = 0; missed <= most; missed++) {
        weights[missed] += log1p(-fatal[missed]);
        total = log_add(total, weights[missed]);
    }
    for (uint32_t missed = 0; missed <= most; missed++) {
        const double lost =
            fatal[missed + 1] - fatal[missed] + unreadable_chance(model, exposure, missed + 1);
        hazard = fmax(hazard, (exposure->disks - missed) * failure_rate * lost / (1 - fatal[missed]));
        rate += exp(weights[missed] - total) * hazard;
    }
    return rate;
}

void risk_add(struct risk *risk, const struct reliability_model *model, const struct exposure *exposure,
              const struct outage *outage)
{
    risk->rate += loss_rate(model, model->failure_rate, exposure, outage);
    risk->batch_rate += loss_rate(model, model->failure_rate * model->batch_factor, exposure, outage);
}

/* Disks that were already missed when the domain went are as likely as those that fail after it. */
void risk_add_domain(struct risk *risk, const struct reliability_model *model, const struct exposure *after,
                     double outage_seconds)
{
    if (after->fatal[0] >= 1) {
        risk->after_domain = INFINITY;
        return;
    }
    const struct outage outage = {outage_seconds, 0, outage_seconds};
    risk->after_domain +=
        model->unreadable_rate * 8 * model->disk_bytes * after->critical[0] +
        2 * loss_rate(model, model->failure_rate, after, &outage) * outage_seconds / YEAR_SECONDS;
}

double risk_in_a_year(const struct risk *risk, const struct reliability_model *model, uint32_t domain_count)
{
    const double by_domains = domain_count * model->domain_rate * -expm1(-risk->after_domain);
    return (1 - model->batch_chance) * -expm1(-risk->rate - by_domains) +
           model->batch_chance * -expm1(-risk->batch_rate - by_domains);
}
