#include "daemon/cli/design/plan_sizes.h"

#include "daemon/array/array.h"
#include "daemon/cli/base/cli.h"

#include <ctype.h>

static const uint64_t LARGEST_DISK = 1024 * TIB;

/* Returns what follows a count and its sign, such as "4x". Without them the count is 1. */
static const char *read_count(const char *item, uint64_t *count)
{
    static const char *const signs[] = {"x", "X", "*", "\u00d7"};
    const char *const digits = item + strspn(item, " ");
    char *sign;

    *count = strtoull(digits, &sign, 10);
    sign += strspn(sign, " ");
    for (size_t i = 0; i < COUNT_OF(signs) && isdigit((unsigned char)*digits); i++)
        if (strncmp(sign, signs[i], strlen(signs[i])) == 0)
            return sign + strlen(signs[i]);
    *count = 1;
    return item;
}

static int add_item(const char *item, struct disk_sizes *sizes)
{
    uint64_t count, bytes;
    const char *const size = read_count(item, &count);

    if (!parse_size(size, &bytes) || count == 0)
        return cli_usage_error(
            "plan", "--disks needs a number, or sizes such as 4x8TB,6x20TB; \"%s\" is neither", item);
    if (bytes < ARRAY_MIN_MEMBER && !strpbrk(size, "bBkKmMgGtTpP"))
        return cli_usage_error("plan", "in --disks, \"%s\" has no unit; write sizes as in 4x8TB,6x20TB",
                               item);
    if (bytes < ARRAY_MIN_MEMBER || bytes > LARGEST_DISK)
        return cli_usage_error("plan", "in --disks, \"%s\" is out of range: a disk has from %s to %s", item,
                               format_size(ARRAY_MIN_MEMBER).text, format_size(LARGEST_DISK).text);
    if (count > LAYOUT_MAX_MEMBERS - sizes->count)
        return cli_usage_error("plan", "--disks lists more than the limit of %d disks", LAYOUT_MAX_MEMBERS);
    sizes->smallest = min_u64(sizes->smallest, bytes);
    sizes->total += count * bytes;
    while (count--)
        sizes->bytes[sizes->count++] = bytes;
    return EXIT_SUCCESS;
}

bool disk_sizes_parse(const char *text, struct disk_sizes *sizes)
{
    *sizes = (struct disk_sizes){.smallest = UINT64_MAX};
    sizes->listed = !parse_number(text, &sizes->count);
    SCOPED char *copy = xstrdup(text);
    for (char *rest = copy; sizes->listed && rest;)
        if (add_item(strsep(&rest, ",+"), sizes) != EXIT_SUCCESS)
            return false;
    return true;
}
