/* Reads the labels of many disks, side by side, claiming none of them. */
#pragma once

#include "daemon/array/admin.h"
#include "daemon/config/config.h"
#include "daemon/host/machine.h"

struct sighting {
    struct survey *survey;
    char *path;
    char identity[DISK_IDENTITY_BYTES];
    struct label_access access; /* only an array's newest report keeps its layout and members */
    struct array_call call;
    bool done;
    size_t votes; /* disks of this array, if it has the config's name and this is its newest label */
};

/* Starts zeroed but for the first three fields. */
struct survey {
    struct machine *machine;
    const struct config *config; /* if it has no name, every array has the config's name */
    bool probe;                  /* as in struct label_access */
    struct sighting **sightings;
    size_t count, started, finished;
};

/* Starts on a disk, unless it has been added under some name. The loop is stopped as each one finishes. */
void survey_add(struct survey *survey, const char *path);
void survey_add_configured(struct survey *survey);

/* Runs the loop until every disk has been read. */
void survey_finish(struct survey *survey);

/* Also reads the leader's members where they were last seen, and finishes. */
void survey_add_members(struct survey *survey);

/* The disk that a path names, under any of its names; or NULL. */
const struct sighting *survey_find(const struct survey *survey, const char *path);

/* NULL if the disk has not shown a label. */
const struct label_report *sighting_label(const struct sighting *sighting);

/* Whether the disk is the one that a label lists for the member. */
bool sighting_carries(const struct sighting *sighting, const struct label_member_report *member);

/* The newest label of the array that most disks with the config's name belong to, or NULL. */
const struct sighting *survey_leader(const struct survey *survey);

/* True once the disks still unread cannot change which array leads. */
bool survey_decided(const struct survey *survey);

/* Says why a finished survey has no leader: EINVAL if the disks have another name, else ENODATA. */
int survey_explain(const struct survey *survey, struct error *error);

/* Waits for the disks under way, and leaves the survey empty. */
void survey_clear(struct survey *survey);
