#include "daemon/cli/running/attachment.h"

#include "common/log.h"
#include "daemon/host/kernel_nbd.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

char *attachment_path(const struct config *config)
{
    return xasprintf("%s/attachment", config->runtime_directory);
}

int attachment_find(const struct config *config, struct attachment *attachment, struct error *error)
{
    SCOPED char *path = attachment_path(config);
    *attachment = (struct attachment){.record = open(path, O_RDWR | O_CLOEXEC | O_NOFOLLOW), .index = -1};
    if (attachment->record < 0)
        return errno == ENOENT
                   ? 0
                   : fail(error, errno, "run this as root", "cannot open %s: %s", path, strerror(errno));
    if (read(attachment->record, attachment->identity, IDENTITY_BYTES) > 0 && *attachment->identity)
        attachment->index = kernel_nbd_find(attachment->identity);
    return 0;
}

void attachment_resize(const struct config *config, uint64_t size)
{
    struct attachment attachment;
    struct error error;
    if (attachment_find(config, &attachment, &error) < 0 || attachment.record < 0)
        return;
    close(attachment.record);
    if (attachment.index >= 0 && kernel_nbd_resize(attachment.index, attachment.identity, size, &error) < 0)
        log_warning(DEVICE_PREFIX "%d may still have its old size: %s", attachment.index, error.cause);
}
