/* Runs a fuzz target on every input of a corpus file: one percent-encoded input a line, and comments
 * that start with #. */
#include "tests/fuzz/target.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static size_t decode_in_place(char *line)
{
    size_t length = 0;
    for (const char *at = line; *at != '\n' && *at != '\0'; at++) {
        if (*at == '%' && at[1] && at[2]) {
            const char digits[] = {at[1], at[2], '\0'};
            line[length++] = (char)strtoul(digits, NULL, 16);
            at += 2;
        } else {
            line[length++] = *at;
        }
    }
    return length;
}

int main(int argc, char **argv)
{
    FILE *corpus = argc == 2 ? fopen(argv[1], "r") : NULL;
    if (!corpus) {
        fprintf(stderr, "usage: %s CORPUS-FILE\n", argv[0]);
        return 64;
    }
    SCOPED char *line = NULL;
    size_t capacity = 0;
    size_t inputs = 0;
    for (size_t number = 1; getline(&line, &capacity, corpus) > 0; number++) {
        if (line[0] == '#')
            continue;
        const size_t length = decode_in_place(line);
        /* A copy of the exact size lets ASan see a read past its end. */
        SCOPED uint8_t *input = memcpy(xcalloc(max_u64(length, 1), 1), line, length);
        fprintf(stderr, "line %zu\n", number);
        LLVMFuzzerTestOneInput(input, length);
        inputs++;
    }
    fclose(corpus);
    return inputs > 0 ? 0 : 1;
}
