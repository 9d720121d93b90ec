#include "io/remote_uri.h"

#include "common/util.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

/* The text up to any of `ends`, with %XX decoded. */
static char *decode_until(const char *text, const char *ends)
{
    const size_t length = strcspn(text, ends);
    char *decoded = xcalloc(1, length + 1);
    for (size_t from = 0, to = 0; from < length; from++, to++) {
        decoded[to] = text[from];
        if (text[from] == '%' && isxdigit((uint8_t)text[from + 1]) && isxdigit((uint8_t)text[from + 2])) {
            decoded[to] = (char)strtol((char[]){text[from + 1], text[from + 2], 0}, NULL, 16);
            from += 2;
        }
    }
    return decoded;
}

/* By its folder and name, since the socket itself comes and goes. */
static char *canonical_socket(const char *path)
{
    const char *slash = strrchr(path, '/');
    SCOPED char *folder = slash ? xasprintf("%.*s/", (int)(slash - path), path) : xstrdup(".");
    SCOPED char *real = realpath(folder, NULL);
    return xasprintf("%s/%s", real ? real : folder, slash ? slash + 1 : path);
}

static char *canonical_host(const char *authority)
{
    SCOPED char *text = decode_until(authority, "/?#");
    char *host = strrchr(text, '@') ? strrchr(text, '@') + 1 : text;
    char *colon = strrchr(host, ':');
    const char *port = "10809";
    if (colon && !strchr(colon, ']')) {
        *colon = '\0';
        port = colon + 1;
    }
    for (char *letter = host; *letter; letter++)
        *letter = (char)tolower((uint8_t)*letter);
    return xasprintf("%s:%s", !*host || strcmp(host, "localhost") == 0 ? "127.0.0.1" : host, port);
}

static const char *authority_of(const char *uri)
{
    return strstr(uri, "://") + 3;
}

/* As libnbd reads them: a semicolon separates only after the last ampersand, and the last of a name counts.
 */
char *remote_uri_parameter(const char *uri, const char *name)
{
    SCOPED char *whole = xasprintf("%.*s", (int)strcspn(uri, "#"), uri);
    char *value = NULL;
    for (const char *at = strchr(whole, '?'); at && *at;) {
        const char *const separator = strchr(++at, '&') ? "&" : ";";
        SCOPED char *pair = xasprintf("%.*s", (int)strcspn(at, separator), at);
        SCOPED char *found = decode_until(pair, "=");
        if (strcmp(found, name) == 0) {
            free(value);
            value = decode_until(strchr(pair, '=') ? strchr(pair, '=') + 1 : "", "");
        }
        at += strlen(pair);
    }
    return value;
}

char *remote_uri_server(const char *uri)
{
    SCOPED char *socket = remote_uri_parameter(uri, "socket");
    return socket ? canonical_socket(socket) : canonical_host(authority_of(uri));
}

char *remote_canonical_name(const char *uri)
{
    const char *rest = authority_of(uri) + strcspn(authority_of(uri), "/?#");
    SCOPED char *server = remote_uri_server(uri);
    SCOPED char *export = decode_until(rest + (*rest == '/'), "?#");
    return xasprintf("%s %s", server, export);
}
