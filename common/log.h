/* One line on standard error for each message, whatever text the message holds. */
#pragma once

#include "common/util.h"

/* The values are syslog priorities. */
enum log_level { LEVEL_SILENT = 0, LEVEL_ERROR = 3, LEVEL_WARNING = 4, LEVEL_INFO = 6, LEVEL_DEBUG = 7 };

void log_set_level(enum log_level most_verbose);
/* From now on a thread does the writing, so that a full pipe or a hung file holds up no caller. Lines that
 * find no room to wait are counted and dropped. */
void log_never_block(void);
void log_drain(uint64_t patience); /* before the process ends */

void log_message(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);

#define log_error(...) log_message(LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_message(LEVEL_WARNING, __VA_ARGS__)
#define log_info(...) log_message(LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) log_message(LEVEL_DEBUG, __VA_ARGS__)

/* An allocated copy in which control characters and bytes that are not UTF-8 are written as \xNN. */
char *text_printable(const char *text);
