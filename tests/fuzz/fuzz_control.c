/* One line of the control protocol. */
#include "daemon/control/request.h"
#include "tests/fuzz/target.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct control_request request;
    struct error error = {0};
    if (control_request_parse((const char *)data, size, &request, &error) < 0) {
        require_explained(&error);
    } else {
        REQUIRE(request.command < CONTROL_COMMANDS);
        REQUIRE(request.command != CONTROL_CANCEL || request.has_disk || request.task < TASK_KINDS);
        REQUIRE(request.command != CONTROL_REPLACE || request.paths.count == 1);
        REQUIRE(request.command != CONTROL_GROW || request.paths.count >= 1);
        for (size_t i = 0; i < request.paths.count; i++)
            REQUIRE(request.paths.paths[i][0] != '\0');
    }
    control_request_free(&request);
    return 0;
}
