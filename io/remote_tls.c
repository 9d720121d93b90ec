/* libnbd 1.14 accepts any certificate, without a word, unless it finds ca-cert.pem and has a host's name to
 * compare. So both are seen to here. A pre-shared key needs neither: only its holder can finish the
 * handshake. */
#include "io/remote_tls.h"

#include "common/log.h"
#include "io/remote_uri.h"

#include <errno.h>
#include <libnbd.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

enum { WARNINGS_REMEMBERED = 2048 };

static bool uses_tls(const char *uri)
{
    return strncmp(uri, "nbds", 4) == 0;
}

static bool names_host(const char *uri)
{
    return uri[strcspn(uri, "+:")] == ':';
}

static bool has_parameter(const char *uri, const char *name)
{
    SCOPED char *value = remote_uri_parameter(uri, name);
    return value != NULL;
}

static bool declines_to_verify(const char *uri)
{
    static const char *const noes[] = {"false", "f", "no", "n", "off", "0"};
    SCOPED char *value = remote_uri_parameter(uri, "tls-verify-peer");
    for (size_t i = 0; value && i < COUNT_OF(noes); i++)
        if (strcasecmp(value, noes[i]) == 0)
            return true;
    return false;
}

static bool holds(const char *folder, const char *name)
{
    SCOPED char *path = xasprintf("%s/%s", folder, name);
    struct stat status;
    return lstat(path, &status) == 0;
}

/* The URI's folder, or else the first of libnbd's usual ones that has an authority. Allocated, or NULL. */
static char *find_certificates(const char *uri)
{
    static const char system_folder[] = "/etc/pki/libnbd";
    static const char *const in_home[] = {".pki/libnbd", ".config/pki/libnbd"};
    if (has_parameter(uri, "tls-certificates"))
        return remote_uri_parameter(uri, "tls-certificates");
    const char *const home = getenv("HOME");
    if (geteuid() == 0 || !home)
        return holds(system_folder, "ca-cert.pem") ? xstrdup(system_folder) : NULL;
    for (size_t i = 0; i < COUNT_OF(in_home); i++) {
        SCOPED char *folder = xasprintf("%s/%s", home, in_home[i]);
        if (holds(folder, "ca-cert.pem"))
            return xstrdup(folder);
    }
    return NULL;
}

/* Members are opened again and again, from many threads. */
static bool is_news(const char *message)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    static uint64_t said[WARNINGS_REMEMBERED];
    static size_t count;
    const uint64_t hash = XXH3_64bits(message, strlen(message));
    bool news = true;
    pthread_mutex_lock(&lock);
    for (size_t i = 0; news && i < min_u64(count, WARNINGS_REMEMBERED); i++)
        news = said[i] != hash;
    if (news)
        said[count++ % WARNINGS_REMEMBERED] = hash;
    pthread_mutex_unlock(&lock);
    return news;
}

/* NULL if the server will be verified, or if the URI makes no show of TLS. */
static const char *why_unverified(const char *uri)
{
    if (!uses_tls(uri))
        return has_parameter(uri, "tls-certificates") || has_parameter(uri, "tls-psk-file")
                   ? "nothing is encrypted either, and the URI's keys are ignored; start it with nbds"
                   : NULL;
    if (has_parameter(uri, "tls-psk-file"))
        return NULL;
    if (declines_to_verify(uri))
        return "the URI's tls-verify-peer turns that off";
    SCOPED char *folder = find_certificates(uri);
    return folder
               ? NULL
               : "any certificate is accepted; add tls-certificates=FOLDER or tls-psk-file=PATH to the URI";
}

void remote_tls_warn(const char *uri)
{
    const char *const why = why_unverified(uri);
    if (!why)
        return;
    SCOPED char *server = remote_uri_server(uri);
    SCOPED char *message = xasprintf("the server at %s is not verified: %s", server, why);
    if (is_news(message))
        log_warning("%s", message);
}

/* The errno is never ENOENT, which would say that the disk is missing. */
static int check_readable(const char *uri, const char *folder, const char *name, struct error *error)
{
    SCOPED char *path = xasprintf("%s/%s", folder, name);
    struct stat status;
    const bool readable = stat(path, &status) == 0 && access(path, R_OK) == 0;
    if (readable && S_ISREG(status.st_mode))
        return 0;
    return fail(
        error, ENOKEY,
        "set tls-certificates to a folder whose ca-cert.pem is the authority that signed the server's "
        "certificate",
        "cannot verify %s: cannot read %s: %s", uri, path,
        readable ? "it is not a regular file" : strerror(errno));
}

/* Gives the name that a certificate must bear where the URI has no host. */
static void expect_name(struct nbd_handle *handle, const char *name)
{
#ifdef LIBNBD_HAVE_NBD_SET_TLS_HOSTNAME
    nbd_set_tls_hostname(handle, name);
#else
    /* Only a TCP connection sets it. One to a service that does not exist fails before the host is looked
     * up, and leaves the handle new but for the name. */
    nbd_aio_connect_tcp(handle, name, "no such service");
#endif
}

int remote_tls_prepare(struct nbd_handle *handle, const char *uri, struct error *error)
{
    remote_tls_warn(uri);
    if (!uses_tls(uri) || has_parameter(uri, "tls-psk-file"))
        return 0;
    SCOPED char *folder = find_certificates(uri);
    if (!folder || declines_to_verify(uri)) {
        nbd_set_tls_verify_peer(handle, false);
        return 0;
    }
    if (check_readable(uri, folder, "ca-cert.pem", error) < 0 ||
        (holds(folder, "ca-crl.pem") && check_readable(uri, folder, "ca-crl.pem", error) < 0))
        return -error->errnum;
    nbd_set_tls_certificates(handle, folder);
    if (!names_host(uri)) {
        SCOPED char *name = remote_uri_parameter(uri, "tls-hostname");
        expect_name(handle, name ? name : "localhost");
    }
    return 0;
}

const char *remote_tls_remedy(const char *uri)
{
    if (!uses_tls(uri))
        return NULL;
    if (names_host(uri) || has_parameter(uri, "tls-psk-file"))
        return "check that the server runs, and the URI's tls-certificates or tls-psk-file";
    return "check that the server runs, and the URI's tls-certificates; the server's certificate must name "
           "localhost, or the URI's tls-hostname";
}
