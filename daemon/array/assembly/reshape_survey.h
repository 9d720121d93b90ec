/* What a reshape would do with the disks as they are. Nothing is written. */
#pragma once

#include "daemon/array/assembly/enroll.h"
#include "daemon/array/map/scheme.h"

struct reshape_survey {
    struct array *array;
    struct reshape_order *order; /* gets its results */

    struct enrolment enrolment; /* the newcomers, opened */
    struct scheme scheme;
    struct label *preview;
};

/* Waits, under the membership lock. Whatever the outcome, end with survey_end. */
int survey_reshape(struct reshape_survey *survey, struct error *error);
void survey_end(struct reshape_survey *survey);

uint64_t unused_bytes(const struct array *array);
