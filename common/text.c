#include "common/text.h"

#include "common/log.h"

#include <locale.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

static locale_t utf8; /* 0 if the system has none */

static void load_utf8(void)
{
    utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
}

static size_t columns_of(const char *text, size_t length)
{
    static pthread_once_t loaded = PTHREAD_ONCE_INIT;
    pthread_once(&loaded, load_utf8);
    const locale_t usual = uselocale(utf8);
    size_t columns = 0;
    for (size_t at = 0; at < length;) {
        wchar_t character = 0;
        const size_t bytes = mbrtowc(&character, text + at, length - at, &(mbstate_t){0});
        const bool valid = bytes > 0 && bytes <= length - at;
        columns += valid && wcwidth(character) >= 0 ? (size_t)wcwidth(character) : 1;
        at += valid ? bytes : 1;
    }
    uselocale(usual);
    return columns;
}

size_t text_columns(const char *text)
{
    return columns_of(text, strlen(text));
}

void text_append(char **text, const char *format, ...)
{
    SCOPED char *more = NULL;
    va_list arguments;
    va_start(arguments, format);
    REQUIRE(vasprintf(&more, format, arguments) >= 0);
    va_end(arguments);
    const size_t length = *text ? strlen(*text) : 0;
    *text = xrealloc(*text, length + strlen(more) + 1, 1);
    memcpy(*text + length, more, strlen(more) + 1);
}

/* In a command, a space between single quotes ends no word. */
static size_t word_length(const char *text, bool command)
{
    size_t length = 0;
    for (bool quoted = false; text[length] && (quoted || text[length] != ' '); length++) {
        if (command && !quoted && text[length] == '\\' && text[length + 1])
            length++;
        else if (command && text[length] == '\'')
            quoted = !quoted;
    }
    return length;
}

static char *wrap(const char *prefix, const char *raw, size_t width, bool command)
{
    const char *const joint = command ? " \\" : "";
    SCOPED char *text = text_printable(raw);
    char *out = xstrdup(prefix);
    const size_t indent = text_columns(prefix);
    size_t column = indent;
    for (const char *at = text; at[strspn(at, " ")];) {
        const size_t gap = strspn(at, " "), length = word_length(at + gap, command);
        const size_t columns = columns_of(at + gap, length);
        const size_t needed = columns + (at[gap + length] ? strlen(joint) : 0);
        if (column + gap + needed <= width || (at == text && (command || needed > width))) {
            text_append(&out, "%.*s", (int)(gap + length), at);
            column += gap + columns;
        } else {
            size_t kept = strlen(out);
            while (kept && out[kept - 1] == ' ')
                out[--kept] = 0;
            const size_t margin = min_u64(indent + strlen(joint), width - min_u64(needed, width));
            text_append(&out, "%s%s%*s%.*s", joint, kept ? "\n" : "", (int)margin, "", (int)length, at + gap);
            column = margin + columns;
        }
        at += gap + length;
    }
    text_append(&out, "\n");
    return out;
}

char *text_wrap(const char *prefix, const char *text, size_t width)
{
    return wrap(prefix, text, width, false);
}

char *text_wrap_command(const char *prefix, const char *command, size_t width)
{
    return wrap(prefix, command, width, true);
}

/* The $'...' of bash, zsh and POSIX 2024. */
static char *quote_with_escapes(const char *text)
{
    char *out = xstrdup("$'");
    for (const unsigned char *at = (const unsigned char *)text; *at; at++)
        text_append(&out, *at < ' ' || *at > '~' || *at == '\'' || *at == '\\' ? "\\%03o" : "%c", *at);
    text_append(&out, "'");
    return out;
}

char *text_shell_word(const char *text)
{
    static const char plain[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+./:,@%";
    if (*text && !text[strspn(text, plain)])
        return xstrdup(text);
    SCOPED char *printable = text_printable(text);
    if (strcmp(printable, text) != 0)
        return quote_with_escapes(text);
    char *out = xstrdup("'");
    for (; *text; text++)
        text_append(&out, *text == '\'' ? "'\\'%c" : "%c", *text);
    text_append(&out, "'");
    return out;
}
