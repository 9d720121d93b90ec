/* The file of blocks that a "file:" spec names. */
#include "tests/fuzz/exercise.h"
#include "tests/fuzz/target.h"

#include <sys/mman.h>
#include <unistd.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const int fd = memfd_create("blocks", MFD_CLOEXEC);
    REQUIRE(fd >= 0 && write(fd, data, size) == (ssize_t)size);
    SCOPED char *spec = xasprintf("file:/proc/self/fd/%d", fd);
    struct error error = {0};
    struct code *code = code_from_spec(spec, &error);
    close(fd);
    if (!code) {
        require_explained(&error);
        return 0;
    }
    exercise_code(code);
    code_free(code);
    return 0;
}
