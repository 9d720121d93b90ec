#include "daemon/service/serve.h"
#include "common/log.h"
#include "daemon/cli/base/cli.h"

int command_serve(int argc, char **argv)
{
    struct serve_options serve = {0};
    bool verbose = false;
    const struct cli_option options[] = {
        {"read-only", NULL, "write nothing to any member", .flag = &serve.read_only},
        {"write-through", NULL, "answer a write only once it is durable", .flag = &serve.write_through},
        {"force", NULL, "start without a majority of the members", .flag = &serve.force},
        {"run", "CMD", "run the shell command CMD with $uri set, and stop when it ends", .text = &serve.run},
        {"wait-for-disks", "TIME", "wait this long for late members before starting degraded",
         .time = &serve.wait_for_disks},
        {"verbose", NULL, "log debugging messages too", .flag = &verbose},
        {0},
    };
    cli_parse(argc, argv,
              &(struct cli_usage){
                  "CONFIG",
                  "Serves the array over NBD, in the foreground. SIGTERM and SIGINT drain it and stop;\n"
                  "SIGHUP reloads the tunables. With --run, the exit status is the command's.",
                  1, 1, options});
    log_set_level(verbose ? LEVEL_DEBUG : LEVEL_INFO);
    struct error error;
    SCOPED_CONFIG struct config *config = config_load(argv[1], &error);
    const int status = config ? serve_array(config, &serve, &error) : -error.errnum;
    return status < 0 ? cli_error(&error) : status;
}
