/* GnuTLS works between two fixed buffers and never touches the socket, so no peer can make it wait, or
 * hold more. A send is reported only when its ciphertext has left. While the worker has a step of the
 * handshake, the session and both buffers are its own. */
#include "daemon/nbd/tunnel.h"

#include "daemon/nbd/tls_worker.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

enum {
    RECORD_BYTES = 16 << 10,
    RECORD_OVERHEAD = 1 << 10, /* generous, and covers a key update too */
    BUFFER_BYTES = 4 * (RECORD_BYTES + RECORD_OVERHEAD),
};

struct cipher_buffer {
    size_t start, end;
    struct iovec segment;
    uint8_t bytes[BUFFER_BYTES];
};

struct tunnel {
    struct stream *stream; /* NULL once only a running step keeps the tunnel */
    gnutls_session_t session;
    struct tls_worker *worker;
    struct work step;
    int step_status;
    bool stepping;
    bool step_wants_room; /* the last step filled the output buffer */
    struct timer pump;
    bool established, interrupted;
    bool input_ended;
    int failure; /* a fatal GnuTLS error */

    const struct iovec *receive_segments, *send_segments;
    size_t receive_count, send_count;
    size_t encrypted; /* of the send under way */

    struct cipher_buffer in, out;
};

static ssize_t would_block(struct tunnel *tunnel)
{
    gnutls_transport_set_errno(tunnel->session, EAGAIN);
    return -1;
}

static ssize_t pull(gnutls_transport_ptr_t context, void *bytes, size_t length)
{
    struct tunnel *tunnel = context;
    length = min_u64(length, tunnel->in.end - tunnel->in.start);
    if (length == 0)
        return tunnel->input_ended ? 0 : would_block(tunnel);
    memcpy(bytes, tunnel->in.bytes + tunnel->in.start, length);
    tunnel->in.start += length;
    return (ssize_t)length;
}

static int can_pull(gnutls_transport_ptr_t context, unsigned milliseconds)
{
    (void)milliseconds;
    const struct tunnel *tunnel = context;
    return tunnel->in.start < tunnel->in.end || tunnel->input_ended;
}

static ssize_t push(gnutls_transport_ptr_t context, const void *bytes, size_t length)
{
    struct tunnel *tunnel = context;
    length = min_u64(length, BUFFER_BYTES - tunnel->out.end);
    if (length == 0)
        return would_block(tunnel);
    memcpy(tunnel->out.bytes + tunnel->out.end, bytes, length);
    tunnel->out.end += length;
    return (ssize_t)length;
}

static void schedule(struct tunnel *tunnel)
{
    struct runtime *runtime = loop_runtime(tunnel->stream->loop);
    runtime->arm(runtime, &tunnel->pump, 0);
}

static void note_failure(struct tunnel *tunnel, int status)
{
    tunnel->failure = status;
    if (status != GNUTLS_E_PREMATURE_TERMINATION)
        tunnel->stream->problem = gnutls_strerror(status);
}

/* GnuTLS also says "again" after a record that held no data, with more input at hand. */
static bool worth_retrying(const struct tunnel *tunnel, ssize_t status)
{
    return (status == GNUTLS_E_AGAIN || status == GNUTLS_E_WARNING_ALERT_RECEIVED) &&
           tunnel->in.start < tunnel->in.end && tunnel->out.end < BUFFER_BYTES;
}

static void shake_hands(struct work *step)
{
    struct tunnel *tunnel = CONTAINER_OF(step, struct tunnel, step);
    int status = gnutls_handshake(tunnel->session);
    while (worth_retrying(tunnel, status))
        status = gnutls_handshake(tunnel->session);
    tunnel->step_status = status;
}

static void step_done(struct work *step)
{
    struct tunnel *tunnel = CONTAINER_OF(step, struct tunnel, step);
    tunnel->stepping = false;
    if (!tunnel->stream) {
        tunnel_free(tunnel);
        return;
    }
    if (tunnel->stream->closed)
        return;
    if (tunnel->step_status == 0)
        tunnel->established = true;
    else if (gnutls_error_is_fatal(tunnel->step_status))
        note_failure(tunnel, tunnel->step_status);
    tunnel->step_wants_room = !tunnel->established && tunnel->out.end == BUFFER_BYTES;
    schedule(tunnel);
}

static bool step_is_due(const struct tunnel *tunnel)
{
    const bool buffers_free = tunnel->out.end == 0 && !tunnel->stream->receive_op.pending;
    return !tunnel->established && !tunnel->failure && buffers_free &&
           (tunnel->in.start < tunnel->in.end || tunnel->input_ended || tunnel->step_wants_room);
}

/* Returns the bytes decrypted, 0 at the end of the stream, or -EAGAIN. */
static int decrypt(struct tunnel *tunnel)
{
    size_t total = 0;
    for (size_t i = 0; i < tunnel->receive_count; i++) {
        const struct iovec *segment = &tunnel->receive_segments[i];
        for (size_t filled = 0; filled < segment->iov_len;) {
            const ssize_t got = gnutls_record_recv(tunnel->session, (uint8_t *)segment->iov_base + filled,
                                                   segment->iov_len - filled);
            if (got > 0) {
                filled += (size_t)got;
                total += (size_t)got;
            } else if (!worth_retrying(tunnel, got)) {
                /* A request to renegotiate ends here too. */
                if (got < 0 && got != GNUTLS_E_AGAIN && got != GNUTLS_E_WARNING_ALERT_RECEIVED)
                    note_failure(tunnel, (int)got);
                return total > 0 || got == 0 ? (int)total : -EAGAIN;
            }
        }
    }
    return (int)total;
}

static size_t gather_record(const struct tunnel *tunnel, uint8_t *record, size_t room)
{
    size_t skip = tunnel->encrypted;
    size_t length = 0;
    for (size_t i = 0; i < tunnel->send_count && length < room; i++) {
        const struct iovec *segment = &tunnel->send_segments[i];
        const size_t skipped = min_u64(skip, segment->iov_len);
        const size_t taken = min_u64(segment->iov_len - skipped, room - length);
        memcpy(record + length, (const uint8_t *)segment->iov_base + skipped, taken);
        skip -= skipped;
        length += taken;
    }
    return length;
}

static void encrypt_records(struct tunnel *tunnel)
{
    uint8_t record[RECORD_BYTES];
    while (BUFFER_BYTES - tunnel->out.end >= RECORD_BYTES + RECORD_OVERHEAD) {
        const size_t length = gather_record(tunnel, record, sizeof record);
        if (length == 0)
            return;
        const ssize_t taken = gnutls_record_send(tunnel->session, record, length);
        if (taken < 0) {
            note_failure(tunnel, (int)taken);
            return;
        }
        tunnel->encrypted += (size_t)taken;
    }
}

static void pump_output(struct tunnel *tunnel)
{
    struct stream *stream = tunnel->stream;
    if (stream->send_op.pending)
        return;
    if (stream->sending && tunnel->encrypted == 0 && !tunnel->failure)
        encrypt_records(tunnel);
    struct cipher_buffer *out = &tunnel->out;
    if (out->start < out->end && !tunnel->failure) {
        out->segment = (struct iovec){out->bytes + out->start, out->end - out->start};
        loop_send(stream->loop, &stream->send_op, stream->fd, &out->segment, 1);
    } else if (stream->sending) {
        stream->sending = false;
        stream->hung_up |= tunnel->failure != 0;
        stream->deaf |= tunnel->failure != 0;
        stream->sent(stream, tunnel->failure ? -EPIPE : (int)tunnel->encrypted);
    }
}

static void pump_input(struct tunnel *tunnel)
{
    struct stream *stream = tunnel->stream;
    if (!stream->receiving)
        return;
    int result = tunnel->established && !tunnel->failure ? decrypt(tunnel) : -EAGAIN;
    if (result == -EAGAIN && tunnel->failure)
        result = -EPROTO;
    if (result == -EAGAIN && tunnel->interrupted)
        result = -ECANCELED;

    struct cipher_buffer *in = &tunnel->in;
    if (result != -EAGAIN) {
        stream->receiving = tunnel->interrupted = false;
        stream->received(stream, result);
    } else if (in->start == in->end && !stream->receive_op.pending && !tunnel->input_ended &&
               !tunnel->step_wants_room) {
        in->start = in->end = 0;
        in->segment = (struct iovec){in->bytes, BUFFER_BYTES};
        loop_receive(stream->loop, &stream->receive_op, stream->fd, &in->segment, 1);
    }
}

static void pump(struct timer *timer)
{
    struct tunnel *tunnel = CONTAINER_OF(timer, struct tunnel, pump);
    if (tunnel->stepping)
        return;
    if (step_is_due(tunnel)) {
        tunnel->stepping = true;
        tls_worker_add(tunnel->worker, &tunnel->step);
        return;
    }
    pump_input(tunnel);
    if (!tunnel->stream->closed)
        pump_output(tunnel);
}

struct tunnel *tunnel_new(struct stream *stream, struct tls_worker *worker)
{
    struct tunnel *tunnel = xcalloc(1, sizeof *tunnel);
    tunnel->stream = stream;
    tunnel->pump.fire = pump;
    tunnel->worker = worker;
    tunnel->step = (struct work){.run = shake_hands, .done = step_done};
    const int status = tls_session_new(tls_worker_keys(worker), &tunnel->session);
    if (status < 0) {
        note_failure(tunnel, status);
        return tunnel;
    }
    gnutls_transport_set_ptr(tunnel->session, tunnel);
    gnutls_transport_set_pull_function(tunnel->session, pull);
    gnutls_transport_set_pull_timeout_function(tunnel->session, can_pull);
    gnutls_transport_set_push_function(tunnel->session, push);
    return tunnel;
}

void tunnel_receive(struct tunnel *tunnel, const struct iovec *segments, size_t count)
{
    tunnel->receive_segments = segments;
    tunnel->receive_count = count;
    schedule(tunnel);
}

void tunnel_send(struct tunnel *tunnel, const struct iovec *segments, size_t count)
{
    tunnel->send_segments = segments;
    tunnel->send_count = count;
    tunnel->encrypted = 0;
    schedule(tunnel);
}

void tunnel_interrupt(struct tunnel *tunnel)
{
    tunnel->interrupted = true;
    schedule(tunnel);
}

void tunnel_received(struct tunnel *tunnel, int result)
{
    if (result > 0)
        tunnel->in.end = (size_t)result;
    else
        tunnel->input_ended = true;
    schedule(tunnel);
}

void tunnel_sent(struct tunnel *tunnel, int result)
{
    if (result < 0) {
        tunnel->failure = GNUTLS_E_PUSH_ERROR;
        tunnel->stream->changed(tunnel->stream);
    } else {
        tunnel->out.start += (size_t)result;
        if (tunnel->out.start == tunnel->out.end)
            tunnel->out.start = tunnel->out.end = 0;
    }
    schedule(tunnel);
}

/* Tells the peer why, if the socket will take it at once. */
void tunnel_close(struct tunnel *tunnel)
{
    struct stream *stream = tunnel->stream;
    struct runtime *runtime = loop_runtime(stream->loop);
    runtime->disarm(runtime, &tunnel->pump);
    if (tunnel->stepping && tls_worker_withdraw(tunnel->worker, &tunnel->step))
        tunnel->stepping = false;
    if (tunnel->stepping || stream->send_op.pending || stream->deaf || !tunnel->session)
        return;
    if (tunnel->failure)
        gnutls_alert_send_appropriate(tunnel->session, tunnel->failure);
    else if (tunnel->established)
        gnutls_bye(tunnel->session, GNUTLS_SHUT_WR);
    const struct cipher_buffer *out = &tunnel->out;
    (void)send(stream->fd, out->bytes + out->start, out->end - out->start, MSG_DONTWAIT | MSG_NOSIGNAL);
}

void tunnel_free(struct tunnel *tunnel)
{
    tunnel->stream = NULL;
    if (tunnel->stepping)
        return;
    if (tunnel->session)
        gnutls_deinit(tunnel->session);
    free(tunnel);
}
