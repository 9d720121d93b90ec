#include "daemon/nbd/tls.h"

#include <errno.h>
#include <gnutls/x509.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MAX_KEY_FILE_BYTES = 1 << 20 };

static const char certificate_remedy[] =
    "the folder needs server-cert.pem and server-key.pem, and ca-cert.pem to verify clients";
static const char psk_remedy[] = "each line must be USER:HEXKEY; psktool -u USER -p FILE writes one";

static int check_file(const char *path, const char *remedy, struct error *error)
{
    struct stat status;
    if (stat(path, &status) != 0 || access(path, R_OK) != 0)
        return fail(error, errno, remedy, "cannot read %s: %s", path, strerror(errno));
    if (!S_ISREG(status.st_mode) || status.st_size > MAX_KEY_FILE_BYTES)
        return fail(error, EINVAL, remedy, "%s is not a regular file of at most 1 MiB", path);
    return 0;
}

/* `loaded` is a count of items or a GnuTLS error. */
static int check_loaded(int loaded, const char *path, struct error *error)
{
    if (loaded > 0)
        return 0;
    return fail(error, EINVAL, certificate_remedy, "cannot use %s: %s", path,
                loaded < 0 ? gnutls_strerror(loaded) : "it holds nothing in PEM form");
}

static int load_trust(struct tls_keys *keys, const char *folder, struct error *error)
{
    SCOPED char *authority = xasprintf("%s/ca-cert.pem", folder);
    SCOPED char *revoked = xasprintf("%s/ca-crl.pem", folder);
    int status = check_file(authority, certificate_remedy, error);
    if (status < 0)
        return status;
    status = gnutls_certificate_set_x509_trust_file(keys->certificates, authority, GNUTLS_X509_FMT_PEM);
    status = check_loaded(status, authority, error);
    struct stat link; /* one that leads nowhere must not pass for an absent list */
    if (status < 0 || lstat(revoked, &link) != 0)
        return status;
    status = check_file(revoked, certificate_remedy, error);
    if (status < 0)
        return status;
    status = gnutls_certificate_set_x509_crl_file(keys->certificates, revoked, GNUTLS_X509_FMT_PEM);
    return check_loaded(status, revoked, error);
}

static int load_certificates(struct tls_keys *keys, const char *folder, struct error *error)
{
    SCOPED char *certificate = xasprintf("%s/server-cert.pem", folder);
    SCOPED char *key = xasprintf("%s/server-key.pem", folder);
    int status = check_file(certificate, certificate_remedy, error);
    if (status == 0)
        status = check_file(key, certificate_remedy, error);
    if (status < 0)
        return status;
    status = gnutls_certificate_allocate_credentials(&keys->certificates);
    if (status == 0)
        status =
            gnutls_certificate_set_x509_key_file(keys->certificates, certificate, key, GNUTLS_X509_FMT_PEM);
    if (status < 0)
        return fail(error, EINVAL, certificate_remedy, "cannot use %s with %s: %s", certificate, key,
                    gnutls_strerror(status));
    return keys->verify_peer ? load_trust(keys, folder, error) : 0;
}

static bool is_key_line(const char *line)
{
    const char *colon = strchr(line, ':');
    if (!colon || colon == line)
        return false;
    const size_t digits = strspn(colon + 1, "0123456789abcdefABCDEF");
    const char *rest = colon + 1 + digits;
    return digits > 0 && digits % 2 == 0 && (*rest == '\0' || *rest == '\n');
}

/* GnuTLS reads the file at each handshake, and would report a mistake in it only as a wrong key. */
static int check_key_lines(const char *path, struct error *error)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return fail(error, errno, psk_remedy, "cannot read %s: %s", path, strerror(errno));
    SCOPED char *line = NULL;
    size_t capacity = 0;
    size_t key_count = 0;
    int status = 0;
    for (size_t number = 1; status == 0 && getline(&line, &capacity, file) > 0; number++) {
        if (strchr(line, '\r') || strncmp(line, "\xef\xbb\xbf", 3) == 0)
            status =
                fail(error, EINVAL, "save it as plain text with Unix line ends",
                     "%s, line %zu: GnuTLS cannot read a carriage return or a byte order mark", path, number);
        else if (is_key_line(line))
            key_count++;
        else if (line[0] != '\n')
            status = fail(error, EINVAL, psk_remedy, "%s, line %zu: not a user and a key", path, number);
    }
    fclose(file);
    if (line)
        gnutls_memset(line, 0, capacity);
    if (status == 0 && key_count == 0)
        return fail(error, EINVAL, psk_remedy, "%s holds no key", path);
    return status;
}

static int load_shared_keys(struct tls_keys *keys, const char *path, struct error *error)
{
    int status = check_file(path, psk_remedy, error);
    if (status == 0)
        status = check_key_lines(path, error);
    if (status < 0)
        return status;
    status = gnutls_psk_allocate_server_credentials(&keys->shared);
    if (status == 0)
        status = gnutls_psk_set_server_credentials_file(keys->shared, path);
    return status < 0 ? fail(error, EINVAL, psk_remedy, "cannot use %s: %s", path, gnutls_strerror(status))
                      : 0;
}

int tls_keys_load(struct tls_keys *keys, const struct nbd_tls_options *options, struct error *error)
{
    /* Shared keys would guard nothing if a client could choose certificates instead, and show none. */
    *keys = (struct tls_keys){.verify_peer = options->verify_peer || options->psk_file};
    if (options->required && !options->certificates && !options->psk_file)
        return fail(error, EINVAL, "give a folder of certificates or a file of pre-shared keys",
                    "TLS is required, but has no keys");
    const int status = options->certificates ? load_certificates(keys, options->certificates, error) : 0;
    return status == 0 && options->psk_file ? load_shared_keys(keys, options->psk_file, error) : status;
}

void tls_keys_free(struct tls_keys *keys)
{
    if (keys->certificates)
        gnutls_certificate_free_credentials(keys->certificates);
    if (keys->shared)
        gnutls_psk_free_server_credentials(keys->shared);
    *keys = (struct tls_keys){0};
}

static void require_client_certificate(gnutls_session_t session)
{
    /* The session keeps a pointer to this. */
    static unsigned char client_purpose[] = GNUTLS_KP_TLS_WWW_CLIENT;
    static gnutls_typed_vdata_st purpose = {.type = GNUTLS_DT_KEY_PURPOSE_OID, .data = client_purpose};
    gnutls_certificate_server_set_request(session, GNUTLS_CERT_REQUIRE);
    gnutls_session_set_verify_cert2(session, &purpose, 1, 0);
}

int tls_session_new(const struct tls_keys *keys, gnutls_session_t *session)
{
    int status = gnutls_init(session, GNUTLS_SERVER | GNUTLS_NONBLOCK | GNUTLS_NO_TICKETS);
    if (status < 0) {
        *session = NULL;
        return status;
    }
    gnutls_handshake_set_timeout(*session, 0); /* the NBD handshake's deadline covers it */
    const char *changes =
        keys->shared ? "-VERS-TLS1.0:-VERS-TLS1.1:+ECDHE-PSK:+DHE-PSK" : "-VERS-TLS1.0:-VERS-TLS1.1";
    status = gnutls_set_default_priority_append(*session, changes, NULL, 0);
    if (status == 0 && keys->shared)
        status = gnutls_credentials_set(*session, GNUTLS_CRD_PSK, keys->shared);
    if (status == 0 && keys->certificates) {
        status = gnutls_credentials_set(*session, GNUTLS_CRD_CERTIFICATE, keys->certificates);
        if (keys->verify_peer)
            require_client_certificate(*session);
    }
    return status;
}
