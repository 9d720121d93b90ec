#include "common/log.h"

#include "common/log_queue.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static enum log_level threshold = LEVEL_INFO;
static bool queued, queued_for_journal;

void log_set_level(enum log_level most_verbose)
{
    threshold = most_verbose;
}

/* The length of the printable UTF-8 character that starts here, or 0. */
static size_t printable_length(const unsigned char *text)
{
    static const uint32_t smallest[] = {0, 0, 0xa0, 0x800, 0x10000};
    if (text[0] < 0x80)
        return text[0] >= 0x20 && text[0] != 0x7f;
    if (text[0] < 0xc0 || text[0] >= 0xf8)
        return 0;
    const size_t length = 2 + (size_t)(text[0] >= 0xe0) + (size_t)(text[0] >= 0xf0);
    uint32_t point = text[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        point = point << 6 | (text[i] & 0x3fU);
    }
    const bool surrogate = point >= 0xd800 && point <= 0xdfff;
    const bool reorders_text = (point >= 0x2028 && point <= 0x202e) || (point >= 0x2066 && point <= 0x2069);
    return point < smallest[length] || point > 0x10ffff || surrogate || reorders_text ? 0 : length;
}

char *text_printable(const char *text)
{
    char *const copy = xcalloc(strlen(text) + 1, 4);
    char *out = copy;
    for (const unsigned char *in = (const unsigned char *)text; *in;) {
        const size_t length = printable_length(in);
        if (length) {
            out = mempcpy(out, in, length);
            in += length;
        } else {
            out += snprintf(out, 5, "\\x%02x", *in++);
        }
    }
    return copy;
}

static bool writing_to_journal(void)
{
    const char *const stream = getenv("JOURNAL_STREAM");
    struct stat file;
    if (!stream || fstat(STDERR_FILENO, &file) < 0)
        return false;
    SCOPED char *ours = xasprintf("%ju:%ju", (uintmax_t)file.st_dev, (uintmax_t)file.st_ino);
    return strcmp(stream, ours) == 0;
}

static char *format_line(enum log_level level, const char *message)
{
    SCOPED char *line = text_printable(message);
    if (queued ? queued_for_journal : writing_to_journal())
        return xasprintf("<%d>%s\n", level, line);
    if (level > LEVEL_WARNING)
        return xasprintf("kirkman: %s\n", line);
    return xasprintf("kirkman: %s: %s\n", level == LEVEL_ERROR ? "error" : "warning", line);
}

static char *describe_gap(uint64_t lines)
{
    SCOPED char *message =
        xasprintf("%ju lines were dropped here, because the log was not being read", (uintmax_t)lines);
    return format_line(LEVEL_WARNING, message);
}

void log_never_block(void)
{
    queued_for_journal = writing_to_journal();
    queued = queued || log_queue_start(describe_gap);
}

void log_drain(uint64_t patience)
{
    log_queue_drain(patience);
}

void log_message(enum log_level level, const char *format, ...)
{
    if (level > threshold)
        return;
    char message[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    SCOPED char *line = format_line(level, message);
    if (queued)
        log_queue_add(line);
    else
        fputs(line, stderr);
}
