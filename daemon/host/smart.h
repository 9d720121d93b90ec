/* Makes sense of what `smartctl --json` prints for an ATA, SCSI or NVMe disk. Pure. The reply may be
 * anything. */
#pragma once

#include "common/util.h"

enum { SMART_MOST_REPLY = 1 << 20, SMART_REASON_BYTES = 200 };

enum smart_state {
    SMART_UNASKED, /* or smartctl is not installed */
    SMART_UNKNOWN,
    SMART_ASLEEP,
    SMART_PASSED,
    SMART_WARNING, /* worth knowing, but no prediction */
    SMART_FAILING,
};

enum smart_figure {
    SMART_TEMPERATURE,
    SMART_POWER_ON_HOURS,
    SMART_REALLOCATED,
    SMART_PENDING,
    SMART_UNCORRECTED,
    SMART_WEAR_PERCENT,
    SMART_FIGURES
};

/* Whether an ATA hard disk gives up on a bad sector in seconds. */
enum smart_recovery { RECOVERY_UNKNOWN, RECOVERY_ON, RECOVERY_OFF, RECOVERY_UNSUPPORTED };

struct smart_reading {
    enum smart_state state;
    char reason[SMART_REASON_BYTES];
    struct {
        bool known;
        uint64_t value;
    } figures[SMART_FIGURES];
    enum smart_recovery recovery;
};

/* What goes between the program's name and --device, ending with NULL. systemd/ask-smart has the same. */
extern const char *const smart_options[];

struct smart_reading smart_parse(const char *bytes, size_t length);
struct smart_reading smart_unknown(const char *reason, ...) PRINTF_LIKE(1, 2);

const char *smart_state_name(enum smart_state state);
const char *smart_figure_name(enum smart_figure figure);
const char *smart_recovery_name(enum smart_recovery recovery); /* NULL if it is not known */
