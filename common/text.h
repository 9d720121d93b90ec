/* Text for people: its width, breaking it into lines, and quoting it for a shell. Results are allocated. */
#pragma once

#include "common/util.h"

/* Of printable UTF-8, on a terminal. */
size_t text_columns(const char *text);

/* The prefix, then the text made printable, broken between words so that lines fit `width`. Later lines are
 * indented to the end of the prefix. A word is never split, so that a path can be copied: one that is too
 * long gives up its indent. Each line ends with a newline. */
char *text_wrap(const char *prefix, const char *text, size_t width);

/* The same for a shell command, whose lines are joined by backslashes. */
char *text_wrap_command(const char *prefix, const char *command, size_t width);

/* As one word for a shell, on one line. */
char *text_shell_word(const char *text);

/* Adds to allocated text, or to NULL. */
void text_append(char **text, const char *format, ...) PRINTF_LIKE(2, 3);
