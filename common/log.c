#include "common/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static enum log_level threshold = LEVEL_INFO;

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

void log_message(enum log_level level, const char *format, ...)
{
    if (level > threshold)
        return;
    char message[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    SCOPED char *line = text_printable(message);
    if (writing_to_journal())
        fprintf(stderr, "<%d>%s\n", level, line);
    else if (level > LEVEL_WARNING)
        fprintf(stderr, "kirkman: %s\n", line);
    else
        fprintf(stderr, "kirkman: %s: %s\n", level == LEVEL_ERROR ? "error" : "warning", line);
}
