#include "daemon/control/json.h"
#include "daemon/control/request.h"

#include <criterion/criterion.h>
#include <string.h>

Test(request, fields_are_read)
{
    static const char line[] =
        "{\"command\":\"inject\",\"disk\":\"/d\xe9\",\"fault\":\"delay\",\"offset\":4096,"
        "\"delay\":0.25,\"seed\":18446744073709551615} \r";
    struct control_request request;
    struct error error;
    cr_assert_eq(control_request_parse(line, strlen(line), &request, &error), 0, "%s", error.cause);
    cr_expect(request.command == CONTROL_INJECT && request.fault.kind == FAULT_DELAY);
    cr_expect_str_eq(request.disk_path, "/d\xe9");
    cr_expect(request.fault.offset == 4096 && request.fault.delay == SECOND / 4);
    cr_expect(request.fault.seed == UINT64_MAX && request.fault.probability == 1);
    control_request_free(&request);
}

Test(request, mistakes_are_named)
{
    static const char *const cases[][2] = {
        {"status", "not a JSON object"},
        {"[1]", "not a JSON object"},
        {"{\"command\":\"status\"", "ends early"},
        {"{\"command\":\"status\"}{}", "not a JSON object"},
        {"{\"a\":[[[[[[[[[]]]]]]]]]}", "nesting"},
        {"{}", "needs the field \"command\""},
        {"{\"command\":\"status\\u0000\"}", "needs the field \"command\""},
        {"{\"command\":\"explode\"}", "unknown command"},
        {"{\"command\":\"fail\"}", "needs the field \"disk\""},
        {"{\"command\":\"fail\",\"disk\":null}", "needs the field \"disk\""},
        {"{\"command\":\"fail\",\"disk\":-1}", "\"disk\" must be"},
        {"{\"command\":\"fail\",\"disk\":1.5}", "\"disk\" must be"},
        {"{\"command\":\"fail\",\"disk\":\"d0.img\"}", "absolute"},
        {"{\"command\":\"scrub\",\"dry_run\":true}", "scrub has no field \"dry_run\""},
        {"{\"command\":\"replace\",\"disk\":0,\"path\":\"/a\\u0000b\"}", "\"path\" must be"},
        {"{\"command\":\"cancel\"}", "needs the field \"disk\" or \"task\""},
        {"{\"command\":\"cancel\",\"task\":\"scrub\",\"dry_run\":true}", "for a dry run"},
        {"{\"command\":\"cancel\",\"task\":\"scrub\",\"disk\":0}", "not of one disk"},
        {"{\"command\":\"pause\",\"task\":1}", "must be rebuild, scrub"},
        {"{\"command\":\"grow\",\"paths\":[]}", "\"paths\" must be"},
        {"{\"command\":\"grow\",\"paths\":[\"/a\",3]}", "\"paths\" must be"},
        {"{\"command\":\"wait\",\"timeout\":1e300}", "\"timeout\" must be"},
        {"{\"command\":\"inject\",\"disk\":0,\"fault\":\"fire\"}", "\"fault\" must be"},
        {"{\"command\":\"inject\",\"disk\":0,\"fault\":\"hang\",\"probability\":2}", "from 0 to 1"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct control_request request;
        struct error error = {0};
        cr_expect_lt(control_request_parse(cases[i][0], strlen(cases[i][0]), &request, &error), 0, "%s",
                     cases[i][0]);
        cr_expect(strstr(error.cause, cases[i][1]), "%s gave: %s", cases[i][0], error.cause);
        control_request_free(&request);
    }
}

Test(json, any_bytes_make_one_line_of_utf8)
{
    SCOPED_JSON struct json_object *text = json_text("\u00e9\n\x1b\"\xe9/");
    cr_expect_str_eq(json_line(text), "\"\u00e9\\n\\u001b\\\"\\\\xe9/\"");
}
