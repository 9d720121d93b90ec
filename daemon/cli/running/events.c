/* `events`: sentences for a terminal, and JSON for anything else. */
#include "common/text.h"
#include "daemon/cli/base/client.h"

#include <ctype.h>
#include <stdio.h>
#include <unistd.h>

static void print_sentence(const struct json_object *event)
{
    const char *const level = json_get_text(event, "level");
    const bool error = strcmp(level, "error") == 0, warning = strcmp(level, "warning") == 0;
    SCOPED char *date = cli_date_column(json_get_number(event, "time"));
    const char *const message = json_get_text(event, "message");
    /* A full stop after a path would be copied with it. */
    const char *const last_word = strrchr(message, ' ');
    SCOPED char *sentence = xasprintf("%s%s%s",
                                      error     ? "Error: "
                                      : warning ? "Warning: "
                                                : "",
                                      message, last_word && strchr(last_word, '/') ? "" : ".");
    if (!memchr(sentence, '/', strcspn(sentence, " ")))
        sentence[0] = (char)toupper((unsigned char)sentence[0]);
    SCOPED char *lines = text_wrap(date, sentence, cli_width());
    printf("%s%s%s", error || warning ? cli_colour(error ? COLOUR_RED : COLOUR_YELLOW) : "", lines,
           error || warning ? cli_colour(COLOUR_PLAIN) : "");
}

int command_events(int argc, char **argv)
{
    bool json = false, only_new = false, no_follow = false;
    const struct cli_option options[] = {
        {"new", NULL, "leave out the events that have already happened", .flag = &only_new},
        {"no-follow", NULL, "print those that have, and exit", .flag = &no_follow},
        {"json", NULL, "print JSON on a terminal too", .flag = &json},
        {0},
    };
    cli_parse(argc, argv,
              &(struct cli_usage){"CONFIG",
                                  "Prints the daemon's recent events, then each new one, until the daemon "
                                  "stops: as sentences on a terminal, and otherwise as lines of JSON.",
                                  1, 1, options});
    json |= !isatty(STDOUT_FILENO);
    SCOPED_CLIENT struct client client = {0};
    SCOPED_JSON struct json_object *reply =
        client_open(&client, argv[1]) ? client_ask(&client, request_new("events")) : NULL;
    if (!reply)
        return client_failure(&client);
    const uint64_t backlog = json_get_number(reply, "backlog");
    bool stopped = false;
    for (uint64_t seen = 0; !no_follow || seen < backlog; seen++) {
        SCOPED_JSON struct json_object *event = client_receive(&client, NO_TIMEOUT);
        if (!event)
            return stopped ? EXIT_SUCCESS : client_failure(&client);
        stopped = strcmp(json_get_text(event, "type"), "stopped") == 0;
        if (seen < backlog && only_new)
            continue;
        if (json)
            cli_print_json(event);
        else
            print_sentence(event);
        if (fflush(stdout) != 0)
            return EXIT_FAILURE;
    }
    return EXIT_SUCCESS;
}
