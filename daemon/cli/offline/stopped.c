#include "daemon/cli/offline/stopped.h"

const struct label_report *stopped_array_read(struct stopped_array *array, const struct config *config,
                                              struct error *error)
{
    struct survey *const survey = &array->survey;
    if (machine_start(&array->machine, config->io, 0, error) < 0)
        return NULL;
    *survey = (struct survey){.machine = &array->machine, .config = config};
    survey_add_configured(survey);
    survey_finish(survey);
    if (!survey_leader(survey)) {
        survey_explain(survey, error);
        return NULL;
    }
    survey_add_members(survey);
    return sighting_label(survey_leader(survey));
}

void stopped_array_end(struct stopped_array *array)
{
    survey_clear(&array->survey);
    machine_stop(&array->machine);
}
