#include "daemon/host/domain_review.h"

#include "common/log.h"

#include <string.h>

static void add_member(const struct sighting *sighting, const struct label_report *newest,
                       struct bitset *members)
{
    const struct label_report *const label = sighting ? sighting_label(sighting) : NULL;
    for (uint32_t i = 0; label && i < newest->member_count; i++)
        if (memcmp(label->member_uuid, newest->members[i].uuid, UUID_BYTES) == 0)
            bitset_add(members, i);
}

/* The added disks are numbered after the members, as growth does it. */
static struct losses losses_of(const struct survey *survey, const struct config_domain *domain,
                               const struct path_list *added)
{
    const struct label_report *const newest = sighting_label(survey_leader(survey));
    SCOPED_PATHS struct path_list paths = config_expand(survey->config, &domain->disks);
    struct losses losses = {0};

    for (size_t i = 0; i < paths.count; i++) {
        const struct sighting *const sighting = survey_find(survey, paths.paths[i]);
        add_member(sighting, newest, &losses.members);
        for (uint32_t j = 0; sighting && j < added->count; j++)
            if (sighting == survey_find(survey, added->paths[j]))
                bitset_add(&losses.members, newest->member_count + j);
    }
    return losses;
}

bool domain_is_survived(const struct survey *survey, const struct config_domain *domain)
{
    const struct losses losses = losses_of(survey, domain, &(struct path_list){0});
    return label_report_survives(sighting_label(survey_leader(survey)), &losses);
}

static void warn_of_growth(const struct survey *survey, const struct path_list *added)
{
    const struct config *const config = survey->config;
    struct layout *const grown =
        layout_grow(sighting_label(survey_leader(survey))->layout, (uint32_t)added->count, NULL);

    for (size_t i = 0; grown && i < config->domain_count; i++) {
        const struct losses losses = losses_of(survey, &config->domains[i], added);
        if (!layout_survives(grown, &losses))
            log_warning("the grown array does not survive the loss of domain \"%s\": move a new disk to "
                        "another domain, and try that with kirkman check",
                        config->domains[i].name);
    }
    layout_free(grown);
}

void domains_warn_of_growth(const struct config *config, const struct path_list *added)
{
    SCOPED_MACHINE struct machine machine = {0};
    struct error ignored; /* the daemon reports whatever stands in the way of growth */
    if (config->domain_count == 0 || machine_start(&machine, config->io, 0, &ignored) < 0)
        return;

    struct survey survey = {.machine = &machine, .config = config};
    survey_add_configured(&survey);
    for (size_t i = 0; i < added->count; i++)
        survey_add(&survey, added->paths[i]);
    survey_finish(&survey);
    if (survey_leader(&survey)) {
        survey_add_members(&survey);
        warn_of_growth(&survey, added);
    }
    survey_clear(&survey);
}
