/* Replies in the shape that smartctl 7.3 gives. They are written with ' for ". */
#include "common/rng.h"
#include "daemon/host/smart.h"

#include <criterion/criterion.h>
#include <stdio.h>
#include <string.h>

#define PASSED "'smart_status':{'passed':true},"
#define FAILED "'smart_status':{'passed':false},"
#define ATA "'rotation_rate':7200,'ata_smart_data':{},"
#define ATTRIBUTE(id, name, prefailure, when, raw)                                                           \
    "'ata_smart_attributes':{'table':[{'id':" #id ",'name':'" name "','when_failed':'" when                  \
    "','flags':{'prefailure':" #prefailure "},'raw':{'value':" #raw "}}]},"
#define SCSI_EXCEPTION(asc, text)                                                                            \
    "'smart_status':{'passed':false,'scsi':{'asc':" #asc ",'ie_string':'" text "'}},"
#define NVME(warning, used)                                                                                  \
    "'nvme_smart_health_information_log':{'critical_warning':" #warning ",'percentage_used':" #used          \
    ",'media_errors':2},"

static char *reply_of(const char *fields)
{
    char *const text = xasprintf("{%s'json_format_version':[1,0]}", fields);
    for (char *quote; (quote = strchr(text, '\''));)
        *quote = '"';
    return text;
}

static struct smart_reading parse(const char *fields)
{
    SCOPED char *text = reply_of(fields);
    return smart_parse(text, strlen(text));
}

static const struct {
    const char *fields;
    enum smart_state state;
    const char *reason;
} verdicts[] = {
    {ATA PASSED ATTRIBUTE(5, "Reallocated_Sector_Ct", true, "", 8), SMART_PASSED, ""},
    {ATA PASSED ATTRIBUTE(190, "Airflow_Temperature_Cel", false, "past", 40), SMART_PASSED, ""},
    {ATA PASSED ATTRIBUTE(190, "Airflow_Temperature_Cel", false, "now", 60), SMART_WARNING, "Airflow"},
    {ATA FAILED ATTRIBUTE(190, "Airflow_Temperature_Cel", false, "now", 60), SMART_FAILING, "health check"},
    {ATA PASSED ATTRIBUTE(197, "Current_Pending_Sector", false, "", 3), SMART_WARNING, "sectors: 3"},
    {ATA PASSED ATTRIBUTE(10, "Spin_Retry_Count", true, "now", 9), SMART_FAILING, "Spin_Retry_Count"},
    {ATA FAILED ATTRIBUTE(5, "Reallocated_Sector_Ct", true, "now", 4000), SMART_FAILING, "Reallocated"},
    {ATA FAILED, SMART_FAILING, "health check"},
    {PASSED "'scsi_grown_defect_list':4,", SMART_PASSED, ""},
    {SCSI_EXCEPTION(93, "FAILURE PREDICTION THRESHOLD EXCEEDED"), SMART_FAILING, "PREDICTION"},
    {SCSI_EXCEPTION(11, "WARNING - SPECIFIED TEMPERATURE EXCEEDED"), SMART_WARNING, "TEMPERATURE"},
    {PASSED NVME(0, 3), SMART_PASSED, ""},
    {PASSED NVME(0, 104), SMART_WARNING, "endurance"},
    {FAILED NVME(2, 3), SMART_WARNING, "temperature"},
    {FAILED NVME(6, 3), SMART_FAILING, "reliability"},
    {FAILED NVME(1, 3), SMART_FAILING, "spare blocks"},
    {FAILED NVME(32, 3), SMART_FAILING, "health check"},
    {"'smartctl':{'exit_status':3},", SMART_ASLEEP, ""},
    {"'smartctl':{'exit_status':5},", SMART_UNKNOWN, "asleep"},
    {"'smartctl':{'exit_status':2,'messages':[{'string':'Permission denied'}]},", SMART_UNKNOWN, "denied"},
    {"'smart_status':{'passed':'false'},", SMART_UNKNOWN, "no verdict"},
    {"'smart_status':[false],'smartctl':{'messages':[null]},", SMART_UNKNOWN, ""},
    {PASSED "'ata_smart_attributes':{'table':[7,null,[]]},'temperature':{'current':'hot'},", SMART_PASSED,
     ""},
};

Test(smart, only_a_prediction_is_called_failing)
{
    for (size_t i = 0; i < COUNT_OF(verdicts); i++) {
        const struct smart_reading reading = parse(verdicts[i].fields);
        cr_expect_eq(reading.state, verdicts[i].state, "%s", verdicts[i].fields);
        cr_expect(strstr(reading.reason, verdicts[i].reason), "%s: %s", verdicts[i].fields, reading.reason);
    }
}

Test(smart, figures)
{
    const struct smart_reading sas =
        parse(PASSED "'temperature':{'current':31},'power_on_time':{'hours':900},'scsi_grown_defect_list':4,"
                     "'scsi_error_counter_log':{'read':{'total_uncorrected_errors':2},"
                     "'verify':{'total_uncorrected_errors':1}},");
    const uint64_t expected[] = {[SMART_TEMPERATURE] = 31,
                                 [SMART_POWER_ON_HOURS] = 900,
                                 [SMART_REALLOCATED] = 4,
                                 [SMART_UNCORRECTED] = 3,
                                 [SMART_WEAR_PERCENT] = 0};
    for (size_t i = 0; i < SMART_FIGURES; i++)
        cr_expect(sas.figures[i].value == expected[i] && sas.figures[i].known == (expected[i] != 0), "%zu",
                  i);
    cr_expect_eq(parse(ATA PASSED ATTRIBUTE(5, "", true, "", 8)).figures[SMART_REALLOCATED].value, 8);
    cr_expect_eq(parse(PASSED NVME(0, 3)).figures[SMART_UNCORRECTED].value, 2);
}

Test(smart, error_recovery_control_matters_on_ata_hard_disks)
{
    cr_expect_eq(parse(ATA PASSED "'ata_sct_erc':{'read':{'enabled':true,'deciseconds':70}},").recovery,
                 RECOVERY_ON);
    cr_expect_eq(parse(ATA PASSED "'ata_sct_erc':{'read':{'enabled':false}},").recovery, RECOVERY_OFF);
    cr_expect_eq(parse(ATA PASSED).recovery, RECOVERY_UNSUPPORTED);
    cr_expect_eq(
        parse(ATA PASSED "'ata_sct_capabilities':{'error_recovery_control_supported':true},").recovery,
        RECOVERY_UNKNOWN);
    cr_expect_eq(parse(PASSED "'rotation_rate':0,'ata_sct_erc':{'read':{'enabled':false}},").recovery,
                 RECOVERY_UNKNOWN);
    cr_expect_eq(parse(PASSED "'rotation_rate':10000,").recovery, RECOVERY_UNKNOWN);
}

Test(smart, a_reply_that_is_cut_short_or_garbled_is_survived)
{
    struct rng rng = {1};
    printf("seed 1\n");
    for (size_t i = 0; i < COUNT_OF(verdicts); i++) {
        SCOPED char *text = reply_of(verdicts[i].fields);
        const size_t length = strlen(text);
        for (size_t cut = 0; cut < length; cut++) {
            cr_assert_eq(smart_parse(text, cut).state, SMART_UNKNOWN);
            const char sound = text[cut];
            text[cut] = (char)rng_next(&rng);
            cr_assert_lt(strlen(smart_parse(text, length).reason), SMART_REASON_BYTES);
            text[cut] = sound;
        }
    }
    SCOPED char *deep = memset(xcalloc(SMART_MOST_REPLY + 1, 1), '[', SMART_MOST_REPLY + 1);
    cr_expect_eq(smart_parse(deep, SMART_MOST_REPLY).state, SMART_UNKNOWN);
    cr_expect(strstr(smart_parse(deep, SMART_MOST_REPLY + 1).reason, "more than"));
}
