/* `scan`: finding arrays with no config. It claims no disk and writes to none. */
#include "common/log.h"
#include "common/text.h"
#include "daemon/cli/offline/scan_report.h"
#include "daemon/control/report.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

enum { MOST_WARNINGS = 8, MOST_NAMED = 6 };

static bool is_disk(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 &&
           (S_ISBLK(status.st_mode) || (S_ISREG(status.st_mode) && (uint64_t)status.st_size >= MIB));
}

static bool add_folder(const char *folder, struct path_list *paths)
{
    SCOPED_PATHS struct path_list entries = {0};
    const bool fits = path_expand(folder, (char *[]){(char[]){"*"}}, 1, &entries);
    for (size_t i = 0; i < entries.count; i++)
        if (is_disk(entries.paths[i]))
            path_list_add(paths, entries.paths[i]);
    return fits;
}

/* A name that exists is no pattern: the shell may have expanded it already. */
static int add_operand(char *operand, struct path_list *paths, struct error *error)
{
    SCOPED char *path = cli_absolute(operand);
    SCOPED char *here = getcwd(NULL, 0);
    for (size_t length = strlen(path); !path_is_uri(path) && length > 1 && path[length - 1] == '/';)
        path[--length] = 0;
    struct stat status;
    const bool exists = !path_is_uri(path) && stat(path, &status) == 0;
    const size_t before = paths->count;
    bool fits = true;
    if (exists && S_ISDIR(status.st_mode))
        fits = add_folder(path, paths);
    else if (!exists)
        fits = path_expand(here ? here : ".", &operand, 1, paths);
    if (paths->count == before && !(exists && S_ISDIR(status.st_mode)))
        path_list_add(paths, path);
    if (fits && paths->count <= PATHS_MAX)
        return 0;
    return fail(error, E2BIG, "scan fewer at a time", "more paths than the limit of %d", PATHS_MAX);
}

/* Returns how many disks could not be looked at. */
static size_t report_unread(const struct survey *survey, struct json_object *list)
{
    size_t forbidden = 0, warnings = 0;
    for (size_t i = 0; i < survey->count; i++) {
        const struct error *const error = &survey->sightings[i]->call.error;
        if (!error->errnum || error->errnum == ENODATA)
            continue;
        struct json_object *const entry = json_append_object(list);
        json_set_text(entry, "path", survey->sightings[i]->path);
        json_set_text(entry, "reason", error->cause);
        if (error->errnum == EACCES)
            forbidden++;
        else if (++warnings <= MOST_WARNINGS)
            log_warning("%s", error->cause);
    }
    if (warnings > MOST_WARNINGS)
        log_warning("%zu more could not be read; --json lists them", warnings - MOST_WARNINGS);
    if (forbidden)
        log_warning("this user may not read %zu of the %zu disks; run it as root", forbidden, survey->count);
    return json_count(list);
}

static const struct census_array *choose(const struct census *census, const char *wanted, struct error *error)
{
    const struct census_array *chosen = NULL;
    SCOPED char *known = NULL;
    SCOPED char *namesakes = NULL;
    size_t matches = 0;
    for (size_t i = 0; i < census->count; i++) {
        const struct label_report *const label = census->arrays[i].label;
        const struct uuid_text uuid = format_uuid(label->array_uuid);
        if (i <= MOST_NAMED)
            text_append(&known, "%s%s", i ? ", " : "", i < MOST_NAMED ? label->name : "...");
        if (strcmp(label->name, wanted) != 0 && strcasecmp(uuid.text, wanted) != 0)
            continue;
        chosen = &census->arrays[i];
        text_append(&namesakes, "%s%s", matches++ ? ", " : "", uuid.text);
    }
    if (matches > 1)
        fail(error, EEXIST, "give the UUID in place of the name; `kirkman scan` shows the disks of each",
             "%zu arrays are named %s: %s", matches, wanted, namesakes);
    else if (!matches)
        fail(error, ENOENT, "check the name, and that the disks are connected",
             "no array named %s was found; these disks hold %s", wanted, known ? known : "none");
    return matches == 1 ? chosen : NULL;
}

static int print_config(const struct census *census, const char *wanted, struct json_object *report,
                        bool json)
{
    struct error error;
    const struct census_array *const array = choose(census, wanted, &error);
    SCOPED char *text = array ? scan_config(array, &error) : NULL;
    if (!text)
        return cli_error(&error);
    if (array->state != ARRAY_HEALTHY)
        log_warning("%s is %s: %s", array->label->name, array_state_name(array->state), array->reason);
    scan_describe(json_append_object(json_get(report, "arrays")), array);
    json_set_text(report, "config", text);
    if (json)
        cli_print_json(report);
    else
        fputs(text, stdout);
    return EXIT_SUCCESS;
}

static void print_arrays(const struct census *census, struct json_object *report, bool json, size_t looked_at)
{
    struct json_object *const arrays = json_get(report, "arrays");
    for (size_t i = 0; i < census->count; i++)
        scan_describe(json_append_object(arrays), &census->arrays[i]);
    if (json) {
        cli_print_json(report);
        return;
    }
    for (size_t i = 0; i < census->count; i++) {
        scan_print(json_object_array_get_idx(arrays, i));
        putchar('\n');
    }
    if (census->count)
        cli_print("Add --config NAME to print a config that starts one.");
    else
        cli_print("No array was found on %zu disk%s.", looked_at, looked_at == 1 ? "" : "s");
}

int command_scan(int argc, char **argv)
{
    bool json = false;
    const char *wanted = NULL;
    struct config settings = {.tunables.disk_timeout = 30 * SECOND};
    const struct cli_option options[] = {
        {"config", "NAME", "print a config for the array of this name or UUID", .text = &wanted},
        {"timeout", "TIME", "give up on a disk after this long (default: 30s)",
         .time = &settings.tunables.disk_timeout},
        {"json", NULL, "report as JSON", .flag = &json},
        {0},
    };
    const int count = cli_parse(
        argc, argv,
        &(struct cli_usage){"[PATH]...",
                            "Finds arrays by the labels on their disks, and writes nothing. PATH is a "
                            "disk, file, NBD URI, pattern or folder. The default is every block device.",
                            0, INT_MAX, options});
    if (settings.tunables.disk_timeout < 10 * MILLISECOND || settings.tunables.disk_timeout > 3600 * SECOND)
        return cli_usage_error(argv[0], "--timeout must be from 10ms to 1h");
    struct error error;
    SCOPED_PATHS struct path_list paths = {0};
    int result = count ? 0 : device_list(&paths, &error);
    for (int i = 1; i <= count && result == 0; i++) {
        if (!*argv[i])
            return cli_usage_error(argv[0], "PATH is empty");
        result = add_operand(argv[i], &paths, &error);
    }
    SCOPED_MACHINE struct machine machine = {0};
    if (result < 0 || machine_start(&machine, IO_AUTO, 0, &error) < 0)
        return cli_error(&error);
    struct survey survey = {.machine = &machine, .config = &settings};
    for (size_t i = 0; i < paths.count; i++)
        survey_add(&survey, paths.paths[i]);
    survey_finish(&survey);

    SCOPED_JSON struct json_object *report = json_object_new_object();
    json_set_array(report, "arrays");
    const size_t unread = report_unread(&survey, json_set_array(report, "unread"));
    struct census census = census_take(&survey);
    int status = unread && !census.count ? EXIT_FAILURE : EXIT_SUCCESS;
    if (wanted)
        status = print_config(&census, wanted, report, json);
    else
        print_arrays(&census, report, json, survey.count - unread);
    census_free(&census);
    survey_clear(&survey);
    return status;
}
