/* Telling the operator: each event is logged, and handed to whoever opened the array. */
#pragma once

#include "daemon/array/format/label.h"

void event_init(struct array *array);
void event_end(struct array *array);

/* `about` may be NULL. If it is not, the text follows the member's number and path. */
void array_event(struct array *array, const char *type, enum log_level level,
                 const struct tenant_record *about, const char *format, ...) PRINTF_LIKE(5, 6);

/* Reports something about a disk, once. */
void report_disk(struct array *array, const char *path, const char *type, const char *what);
