#include "daemon/service/listeners.h"

#include "daemon/config/units.h"
#include "daemon/control/socket.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

static const char *unix_path(const char *address)
{
    return strncmp(address, "unix:", 5) == 0 ? address + 5 : NULL;
}

static bool listens_on(int fd, const char *address)
{
    if (unix_path(address))
        return sd_is_socket_unix(fd, SOCK_STREAM, 1, unix_path(address), 0) > 0;
    const char *const colon = strrchr(address, ':');
    uint64_t port = 0;
    return colon && parse_number(colon + 1, &port) && port && port <= UINT16_MAX &&
           sd_is_socket_inet(fd, AF_UNSPEC, SOCK_STREAM, 1, (uint16_t)port) > 0;
}

static int take_passed_sockets(struct listeners *listeners, const struct config *config, struct error *error)
{
    SCOPED_PATHS struct path_list names = {0};
    const int count = sd_listen_fds_with_names(1, &names.paths);
    if (count < 0)
        return fail(error, -count, "unset LISTEN_FDS", "cannot take the passed sockets: %s",
                    strerror(-count));
    names.count = (size_t)count;
    listeners->inherited = xcalloc(names.count, sizeof *listeners->inherited);
    for (int i = 0; i < count; i++) {
        const int fd = SD_LISTEN_FDS_START + i;
        if (sd_is_socket(fd, AF_UNSPEC, SOCK_STREAM, 1) <= 0)
            return fail(error, ENOTSOCK, "use ListenStream= with Accept=no",
                        "the passed descriptor %d is not a listening stream socket", fd);
        fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK);
        if (strcmp(names.paths[i], "control") == 0 ||
            sd_is_socket_unix(fd, SOCK_STREAM, 1, config->control_socket, 0) > 0)
            listeners->control = fd;
        else
            listeners->inherited[listeners->inherited_count++] = fd;
    }
    return 0;
}

static int make_folder_for(const struct config *config, const char *path, struct error *error)
{
    SCOPED char *folder = xasprintf("%.*s", (int)(basename(path) - path - 1), path);
    if (strcmp(folder, config->runtime_directory) != 0)
        return path_make_directory(folder, error);
    if (!config->system_wide && !config->runtime_chosen &&
        path_make_private_directory(config->runtime_base, error) < 0)
        return -error->errnum;
    return path_make_private_directory(folder, error);
}

int listeners_open(struct listeners *listeners, const struct config *config, struct error *error)
{
    listeners->control = -1;
    if (take_passed_sockets(listeners, config, error) < 0)
        return -error->errnum;
    for (size_t i = 0; i < config->listen.count; i++) {
        const char *const address = config->listen.paths[i];
        bool covered = config->default_listener && listeners->inherited_count;
        for (size_t passed = 0; passed < listeners->inherited_count; passed++)
            covered |= listens_on(listeners->inherited[passed], address);
        if (covered)
            continue;
        if (unix_path(address) && make_folder_for(config, unix_path(address), error) < 0)
            return -error->errnum;
        path_list_add(&listeners->addresses, address);
    }
    if (listeners->control >= 0)
        return 0;
    if (make_folder_for(config, config->control_socket, error) < 0)
        return -error->errnum;
    listeners->control = control_listen(config->control_socket, error);
    listeners->owns_control = listeners->control >= 0;
    return listeners->owns_control ? 0 : -error->errnum;
}

void listeners_close(struct listeners *listeners, const struct config *config)
{
    if (listeners->owns_control) {
        unlink(config->control_socket);
        close(listeners->control);
        if (!config->system_wide)
            rmdir(config->runtime_directory);
    }
    free(listeners->inherited);
    path_list_free(&listeners->addresses);
}

struct nbd_options listeners_nbd_options(const struct listeners *listeners, const struct config *config)
{
    struct nbd_options options = config_nbd_options(config);
    options.listen = (const char *const *)listeners->addresses.paths;
    options.listen_count = listeners->addresses.count;
    options.inherited = listeners->inherited;
    options.inherited_count = listeners->inherited_count;
    return options;
}
