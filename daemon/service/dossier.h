/* What the daemon knows of one disk beyond what the engine does, and how that is shown. No I/O. */
#pragma once

#include "daemon/array/admin.h"
#include "daemon/control/json.h"
#include "daemon/host/device.h"
#include "daemon/host/smart.h"

/* Errors that have come with no whole day between them. */
struct error_run {
    uint64_t seen;     /* the engine's count at the last look */
    uint64_t lifetime; /* likewise; it goes down when the operator clears it */
    uint64_t count, last_at;
    uint32_t occasions;
};

/* Starts zeroed. */
struct dossier {
    struct device_facts device;
    struct smart_reading smart; /* the latest that had a verdict, if any has */
    uint64_t smart_time;        /* Unix time of that verdict */
    bool asleep;
    char smart_error[SMART_REASON_BYTES]; /* why the latest attempt gave none */
    struct error_run errors;
    char failing[SMART_REASON_BYTES + 64]; /* why it should be replaced, or "" */
};

void dossier_note_smart(struct dossier *dossier, const struct smart_reading *reading, uint64_t unix_time);

/* Errors that are less than `apart` from the last are of the same occasion. */
void dossier_note_errors(struct dossier *dossier, const struct member_status *member, uint64_t now,
                         uint64_t apart);

/* Sets `failing`. True if it was not before. */
bool dossier_judge(struct dossier *dossier, uint64_t error_limit, uint64_t now);

/* Whether the kernel would reset it before it gave up on a bad sector. */
bool dossier_recovers_slowly(const struct dossier *dossier);

/* " (MODEL, serial N)", as far as they are known. Allocated. */
char *dossier_identity(const struct dossier *dossier);

/* Adds its fields to a disk or hot spare of the status. */
void dossier_describe(const struct dossier *dossier, struct json_object *disk);

/* Adds the warnings that follow from those fields. `config` is as for advice_add. */
void dossiers_warn(struct json_object *status, const char *config);
