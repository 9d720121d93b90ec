#include "tests/spindle/load.h"

#include "common/rng.h"
#include "daemon/array/admin.h"
#include "tests/sim/clock.h"
#include "tests/sim/report.h"
#include "tests/spindle/content.h"
#include "tests/spindle/rig.h"

#include <stdlib.h>

#define TURNAROUND (20 * MICROSECOND)

struct client {
    struct array *array;
    const struct load *load;
    struct rng places;
    uint64_t issued;
    uint32_t lanes_running;
};

/* One request after another. */
struct lane {
    struct client *client;
    struct array_request request;
    struct timer next;
    bool owes_flush;
};

static uint64_t word_at(const struct load *load, uint64_t offset)
{
    return mix64(offset + load->generation + 1);
}

static void on_answer(struct array_request *request)
{
    struct lane *const lane = CONTAINER_OF(request, struct lane, request);
    if (request->result)
        violation("a request failed: %s", strerror(-request->result));
    for (uint64_t at = 0; request->op == ARRAY_READ && at < request->length; at += CONTENT_BLOCK) {
        const uint64_t word = word_at(lane->client->load, request->offset + at);
        if (memcmp(request->data + at, &word, sizeof word) != 0)
            violation("wrong bytes at %" PRIu64, request->offset + at);
    }
    array_release(lane->client->array, request);
    clock_arm(&lane->next, TURNAROUND);
}

static void on_room(struct array_request *request)
{
    const struct client *const client = CONTAINER_OF(request, struct lane, request)->client;
    if (request->result)
        violation("a write was refused: %s", strerror(-request->result));
    for (uint64_t at = 0; at < request->length; at += CONTENT_BLOCK)
        fill_with_word(request->data + at, word_at(client->load, request->offset + at));
    request->done = on_answer;
    array_submit(client->array, request);
}

static void issue(struct lane *lane)
{
    struct client *const client = lane->client;
    const struct load *const load = client->load;
    const uint64_t place =
        load->scattered ? rng_below(&client->places, load->span / load->request_bytes) : client->issued;
    client->issued++;
    lane->owes_flush = load->flush_each;
    lane->request = (struct array_request){
        .op = load->writes ? ARRAY_WRITE : ARRAY_READ,
        .offset = load->offset + place * load->request_bytes,
        .length = load->request_bytes,
        .done = load->writes ? on_room : on_answer,
    };
    if (!load->writes)
        array_submit(client->array, &lane->request);
    else if (array_reserve(client->array, &lane->request))
        on_room(&lane->request);
}

static void go_on(struct timer *timer)
{
    struct lane *const lane = CONTAINER_OF(timer, struct lane, next);
    struct client *const client = lane->client;
    const struct load *const load = client->load;
    if (lane->owes_flush) {
        lane->owes_flush = false;
        lane->request = (struct array_request){.op = ARRAY_FLUSH, .done = on_answer};
        array_submit(client->array, &lane->request);
    } else if (client->issued < load->requests && (!load->while_busy || array_busy(client->array))) {
        issue(lane);
    } else {
        client->lanes_running--;
    }
}

static void run_lanes(struct client *client, uint32_t count, bool owe_flush)
{
    SCOPED struct lane *lanes = xcalloc(count, sizeof *lanes);
    for (uint32_t i = 0; i < count; i++) {
        lanes[i] = (struct lane){.client = client, .next.fire = go_on, .owes_flush = owe_flush};
        clock_arm(&lanes[i].next, i * TURNAROUND);
    }
    for (client->lanes_running = count; client->lanes_running;)
        rig_step();
}

uint64_t load_run(struct array *array, const struct load *load)
{
    struct client client = {.array = array, .load = load, .places = {load->seed}};
    run_lanes(&client, load->depth, false);
    if (load->writes && !load->flush_each)
        run_lanes(&client, 1, true);
    return client.issued;
}
