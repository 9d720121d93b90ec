#include "daemon/nbd/handshake.h"

#include "daemon/nbd/bounds.h"
#include "daemon/nbd/protocol.h"

static const char allocation_context[] = "base:allocation";

struct option {
    uint32_t code;
    struct reader payload;
};

/* Not terminated, and may hold any byte. */
struct string {
    const uint8_t *bytes;
    size_t length;
};

static struct string take_string(struct reader *reader)
{
    const uint32_t length = __builtin_bswap32(read_u32(reader));
    if (length > reader->left || length > NBD_MAX_STRING) {
        reader->failed = true;
        return (struct string){0};
    }
    const struct string string = {reader->data, length};
    reader->data += length;
    reader->left -= length;
    return string;
}

static bool string_is(struct string string, const char *text)
{
    return string.length > 0 && string.length == strlen(text) &&
           memcmp(string.bytes, text, string.length) == 0;
}

static bool names_export(const struct handshake *handshake, struct string name)
{
    return name.length == 0 || string_is(name, handshake->name);
}

/* The reply's payload is some fixed fields followed by some text. */
static void reply(struct handshake *handshake, const struct option *option, uint32_t type,
                  const uint8_t *fields, size_t field_bytes, const char *text)
{
    uint8_t header[20];
    uint8_t *at = put_be64(header, NBD_MAGIC_OPTION_REPLY);
    at = put_be32(put_be32(at, option->code), type);
    put_be32(at, (uint32_t)(field_bytes + strlen(text)));
    write_bytes(&handshake->output, header, sizeof header);
    if (field_bytes > 0)
        write_bytes(&handshake->output, fields, field_bytes);
    write_bytes(&handshake->output, text, strlen(text));
}

static enum handshake_step acknowledge(struct handshake *handshake, const struct option *option,
                                       enum handshake_step step)
{
    reply(handshake, option, NBD_REP_ACK, NULL, 0, "");
    return step;
}

static enum handshake_step refuse(struct handshake *handshake, const struct option *option,
                                  enum nbd_refusal refusal, const char *why)
{
    reply(handshake, option, NBD_REP_ERROR | refusal, NULL, 0, why);
    return HANDSHAKE_CONTINUE;
}

static enum handshake_step refuse_malformed(struct handshake *handshake, const struct option *option)
{
    return refuse(handshake, option, NBD_ERR_INVALID, "the option is malformed");
}

static enum handshake_step refuse_name(struct handshake *handshake, const struct option *option)
{
    return refuse(handshake, option, NBD_ERR_UNKNOWN,
                  "no such export: use the array's name or the empty name");
}

static enum handshake_step give_up(struct handshake *handshake, const char *problem)
{
    handshake->problem = problem;
    return HANDSHAKE_CLOSE;
}

static uint16_t export_flags(const struct handshake *handshake)
{
    uint16_t flags = NBD_FLAG_HAS_FLAGS | NBD_FLAG_SEND_FLUSH | NBD_FLAG_CAN_MULTI_CONN | NBD_FLAG_SEND_CACHE;
    if (handshake->structured)
        flags |= NBD_FLAG_SEND_DF;
    if (handshake->read_only)
        return flags | NBD_FLAG_READ_ONLY;
    return flags | NBD_FLAG_SEND_FUA | NBD_FLAG_SEND_TRIM | NBD_FLAG_SEND_WRITE_ZEROES |
           NBD_FLAG_SEND_FAST_ZERO;
}

/* This option has no reply header, so the only refusal is to close. */
static enum handshake_step option_export_name(struct handshake *handshake, const struct option *option)
{
    if (handshake->tls_required && !handshake->tls)
        return give_up(handshake, "it did not start TLS, which is required");
    if (!names_export(handshake, (struct string){option->payload.data, option->payload.left}))
        return give_up(handshake, "it asked for an export that does not exist");
    uint8_t fields[10 + 124] = {0};
    put_be16(put_be64(fields, handshake->size), export_flags(handshake));
    write_bytes(&handshake->output, fields, handshake->no_zeroes ? 10 : sizeof fields);
    return HANDSHAKE_TRANSMIT;
}

static enum handshake_step option_list(struct handshake *handshake, const struct option *option)
{
    if (option->payload.left > 0)
        return refuse_malformed(handshake, option);
    uint8_t length[4];
    put_be32(length, (uint32_t)strlen(handshake->name));
    reply(handshake, option, NBD_REP_SERVER, length, sizeof length, handshake->name);
    return acknowledge(handshake, option, HANDSHAKE_CONTINUE);
}

static enum handshake_step option_starttls(struct handshake *handshake, const struct option *option)
{
    if (option->payload.left > 0)
        return refuse_malformed(handshake, option);
    if (handshake->tls)
        return refuse(handshake, option, NBD_ERR_INVALID, "TLS has already started");
    if (!handshake->tls_offered)
        return refuse(handshake, option, NBD_ERR_POLICY, "TLS is not configured on this server");
    /* Whatever was agreed in the clear could have been somebody else's doing. */
    handshake->structured = handshake->allocation = false;
    handshake->tls = true;
    return acknowledge(handshake, option, HANDSHAKE_START_TLS);
}

static enum handshake_step option_info(struct handshake *handshake, struct option *option)
{
    const struct string name = take_string(&option->payload);
    const size_t count = __builtin_bswap16(read_u16(&option->payload));
    if (option->payload.failed || option->payload.left != 2 * count)
        return refuse_malformed(handshake, option);
    if (!names_export(handshake, name))
        return refuse_name(handshake, option);

    bool wants_name = false;
    bool wants_block_size = false;
    for (size_t i = 0; i < count; i++) {
        const uint16_t wanted = get_be16(option->payload.data + 2 * i);
        wants_name |= wanted == NBD_INFO_NAME;
        wants_block_size |= wanted == NBD_INFO_BLOCK_SIZE;
    }

    uint8_t fields[14];
    put_be16(put_be64(put_be16(fields, NBD_INFO_EXPORT), handshake->size), export_flags(handshake));
    reply(handshake, option, NBD_REP_INFO, fields, 12, "");
    if (wants_name) {
        put_be16(fields, NBD_INFO_NAME);
        reply(handshake, option, NBD_REP_INFO, fields, 2, handshake->name);
    }
    if (wants_block_size) {
        uint8_t *at = put_be16(fields, NBD_INFO_BLOCK_SIZE);
        put_be32(put_be32(put_be32(at, 1), NBD_BLOCK_BYTES), NBD_MAX_PAYLOAD);
        reply(handshake, option, NBD_REP_INFO, fields, 14, "");
    }
    return acknowledge(handshake, option,
                       option->code == NBD_OPT_GO ? HANDSHAKE_TRANSMIT : HANDSHAKE_CONTINUE);
}

static enum handshake_step option_structured_reply(struct handshake *handshake, const struct option *option)
{
    if (option->payload.left > 0)
        return refuse_malformed(handshake, option);
    handshake->structured = true;
    return acknowledge(handshake, option, HANDSHAKE_CONTINUE);
}

static enum handshake_step option_meta_context(struct handshake *handshake, struct option *option)
{
    const bool listing = option->code == NBD_OPT_LIST_META_CONTEXT;
    if (!listing) {
        handshake->allocation = false; /* even a selection that fails replaces the last */
        if (!handshake->structured)
            return refuse(handshake, option, NBD_ERR_INVALID, "ask for structured replies first");
    }

    const struct string name = take_string(&option->payload);
    const uint32_t count = __builtin_bswap32(read_u32(&option->payload));
    bool matched = listing && count == 0;
    for (uint32_t i = 0; i < count && !option->payload.failed; i++) {
        const struct string query = take_string(&option->payload);
        matched |= string_is(query, allocation_context) || (listing && string_is(query, "base:"));
    }
    if (option->payload.failed || option->payload.left > 0)
        return refuse_malformed(handshake, option);
    if (!names_export(handshake, name))
        return refuse_name(handshake, option);

    if (matched) {
        uint8_t identifier[4];
        put_be32(identifier, listing ? 0 : NBD_ALLOCATION_CONTEXT);
        reply(handshake, option, NBD_REP_META_CONTEXT, identifier, sizeof identifier, allocation_context);
        handshake->allocation |= !listing;
    }
    return acknowledge(handshake, option, HANDSHAKE_CONTINUE);
}

static enum handshake_step answer(struct handshake *handshake, struct option *option)
{
    /* These three have their own rules when TLS is required. */
    if (option->code == NBD_OPT_EXPORT_NAME)
        return option_export_name(handshake, option);
    if (option->code == NBD_OPT_ABORT)
        return acknowledge(handshake, option, HANDSHAKE_CLOSE);
    if (option->code == NBD_OPT_STARTTLS)
        return option_starttls(handshake, option);
    if (handshake->tls_required && !handshake->tls)
        return refuse(handshake, option, NBD_ERR_TLS_REQD,
                      "TLS is required: connect with an nbds:// address");

    switch (option->code) {
    case NBD_OPT_LIST:
        return option_list(handshake, option);
    case NBD_OPT_INFO:
    case NBD_OPT_GO:
        return option_info(handshake, option);
    case NBD_OPT_STRUCTURED_REPLY:
        return option_structured_reply(handshake, option);
    case NBD_OPT_LIST_META_CONTEXT:
    case NBD_OPT_SET_META_CONTEXT:
        return option_meta_context(handshake, option);
    default:
        return refuse(handshake, option, NBD_ERR_UNSUP, "");
    }
}

static enum handshake_step take_client_flags(struct handshake *handshake, uint32_t flags)
{
    if (flags & ~(uint32_t)(NBD_FIXED_NEWSTYLE | NBD_NO_ZEROES))
        return give_up(handshake, "it sent unknown client flags, and may not be an NBD client");
    handshake->greeted = true;
    handshake->no_zeroes = flags & NBD_NO_ZEROES;
    return HANDSHAKE_CONTINUE;
}

void handshake_greet(struct handshake *handshake)
{
    uint8_t greeting[18];
    uint8_t *at = put_be64(put_be64(greeting, NBD_MAGIC_GREETING), NBD_MAGIC_OPTION);
    put_be16(at, NBD_FIXED_NEWSTYLE | NBD_NO_ZEROES);
    write_bytes(&handshake->output, greeting, sizeof greeting);
}

enum handshake_step handshake_feed(struct handshake *handshake, const uint8_t *input, size_t length,
                                   size_t *consumed)
{
    *consumed = 0;
    if (length < (handshake->greeted ? NBD_OPTION_HEADER_BYTES : 4))
        return HANDSHAKE_NEED_INPUT;
    if (!handshake->greeted) {
        *consumed = 4;
        return take_client_flags(handshake, get_be32(input));
    }

    if (get_be64(input) != NBD_MAGIC_OPTION)
        return give_up(handshake, "an option has the wrong magic number");
    struct option option = {
        .code = get_be32(input + 8),
        .payload = {.data = input + NBD_OPTION_HEADER_BYTES, .left = get_be32(input + 12)},
    };
    if (option.payload.left > NBD_MAX_OPTION_BYTES) {
        if (option.code != NBD_OPT_EXPORT_NAME)
            refuse(handshake, &option, NBD_ERR_TOO_BIG, "an option may hold at most 64 KiB");
        return give_up(handshake, "an option is longer than 64 KiB");
    }
    if (length < NBD_OPTION_HEADER_BYTES + option.payload.left)
        return HANDSHAKE_NEED_INPUT;
    if (++handshake->options_seen > NBD_MAX_OPTIONS)
        return give_up(handshake, "it sent more than 128 options");
    *consumed = NBD_OPTION_HEADER_BYTES + option.payload.left;
    return answer(handshake, &option);
}
