"""The NBD protocol, byte by byte: what is answered, what is refused, and that a refusal harms nothing."""

import random
import socket
import struct
from errno import EINVAL, ENOSPC, EPERM

import pytest

from harness import KIB, MIB
from harness.wire import (CHUNK_MAGIC, SIMPLE_MAGIC, Answer, Command, Option, Wire, context_payload,
                          go_payload, option_bytes, request_bytes, string)

FUA, NO_HOLE, DF, REQ_ONE, FAST_ZERO = 1, 2, 4, 8, 16


@pytest.fixture
def array(make_array):
    return make_array("parity:n=2", 3).create().serve()


def test_list_info_and_go_describe_the_export(array):
    wire = Wire(array.socket).greet()
    assert wire.option(Option.LIST) == [(Answer.SERVER, string(b"tank")), (Answer.ACK, b"")]
    size = array.connect().get_size()
    for option, name in ((Option.INFO, b""), (Option.INFO, b"tank"), (Option.GO, b"tank")):
        assert wire.option(option, go_payload(name, 3, 1, 3, 999)) == [
            (Answer.INFO, struct.pack(">HQH", 0, size, 0b1101_0110_1101)),
            (Answer.INFO, b"\0\1tank"),
            (Answer.INFO, struct.pack(">HIII", 3, 1, 4 * KIB, 32 * MIB)),
            (Answer.ACK, b"")]
    assert wire.read(size - 1, 1) == b"\0"


def test_old_clients_get_the_export_by_name_with_or_without_padding(array):
    for flags, padding in ((0, 124), (1, 124), (3, 0)):
        wire = Wire(array.socket).greet(flags)
        wire.send(option_bytes(Option.EXPORT_NAME, b"tank"))
        assert wire.receive(10 + padding)[10:] == bytes(padding)
        assert wire.read(0, 512) == bytes(512)


def test_a_refused_option_is_consumed_and_the_handshake_goes_on(array):
    wire = Wire(array.socket).greet()
    for option, payload, verdict in (
            (4, b"", Answer.UNSUP),
            (0xdeadbeef, option_bytes(Option.ABORT) * 4096, Answer.UNSUP),
            (Option.LIST, b"x", Answer.INVALID),
            (Option.STRUCTURED_REPLY, b"x", Answer.INVALID),
            (Option.STARTTLS, b"", Answer.POLICY),
            (Option.GO, b"", Answer.INVALID),
            (Option.GO, b"\xff\xff\xff\xff\0\0", Answer.INVALID),
            (Option.GO, go_payload() + b"\0\3", Answer.INVALID),
            (Option.GO, go_payload(b"x" * 4097), Answer.INVALID),
            (Option.GO, go_payload(b"tan"), Answer.UNKNOWN),
            (Option.GO, go_payload(b"tank\0"), Answer.UNKNOWN),
            (Option.SET_META_CONTEXT, context_payload(b"base:allocation"), Answer.INVALID),
            (Option.LIST_META_CONTEXT, string(b"") + b"\xff\xff\xff\xff", Answer.INVALID),
            (Option.LIST_META_CONTEXT, context_payload(name=b"other"), Answer.UNKNOWN)):
        assert wire.verdict(option, payload) == verdict, (option, payload[:20])
    assert wire.go().read(0, 1) == b"\0"


def test_block_status_needs_the_last_selection_to_name_its_context(array):
    def contexts(wire, option, *queries):
        return [payload[4:] for _, payload in wire.option(option, context_payload(*queries))[:-1]]

    for last_query, error in ((b"base:allocation", 0), (b"base:", EINVAL)):
        wire = Wire(array.socket).greet()
        assert wire.verdict(Option.STRUCTURED_REPLY) == Answer.ACK
        assert contexts(wire, Option.LIST_META_CONTEXT) == [b"base:allocation"]
        assert contexts(wire, Option.LIST_META_CONTEXT, b"base:") == [b"base:allocation"]
        assert contexts(wire, Option.SET_META_CONTEXT, b"qemu:x", b"base:allocation") == [b"base:allocation"]
        contexts(wire, Option.SET_META_CONTEXT, last_query)
        assert wire.go().error_of(Command.BLOCK_STATUS, 0, 4096) == error


def test_a_broken_handshake_loses_only_its_own_connection(array):
    bystander = Wire(array.socket).open()
    assert Wire(array.socket).greet(flags=7).closed()
    for message in (b"GET / HTTP/1.1\r\n\r\n", option_bytes(Option.EXPORT_NAME, b"other")):
        wire = Wire(array.socket).greet()
        wire.send(message)
        assert wire.closed()
    wire = Wire(array.socket).greet()
    assert wire.verdict(Option.ABORT) == Answer.ACK and wire.closed()
    assert bystander.read(0, 1) == b"\0"


@pytest.mark.parametrize("structured", [False, True])
@pytest.mark.smoke
def test_a_bad_request_gets_its_error_and_changes_nothing(array, structured):
    wire = Wire(array.socket).open(structured)
    end = wire.size
    for *request, error in (
            (Command.READ, end, 1, 0, EINVAL),
            (Command.READ, end - 1, 2, 0, EINVAL),
            (Command.READ, 2**64 - 1, 2, 0, EINVAL),
            (Command.READ, 0, 32 * MIB + 1, 0, EINVAL),
            (Command.READ, 0, 512, NO_HOLE, EINVAL),
            (Command.READ, 0, 512, DF, 0 if structured else EINVAL),
            (Command.WRITE, end - 511, 512, 0, ENOSPC),
            (Command.WRITE, 2**64 - 512, MIB, 0, ENOSPC),
            (Command.WRITE, 0, 32 * MIB + 1, 0, EINVAL),
            (Command.WRITE, 0, 512, 0x8000, EINVAL),
            (Command.WRITE_ZEROES, 4096, 2**32 - 1, 0, ENOSPC),
            (Command.TRIM, 4096, 2**32 - 1, 0, EINVAL),
            (Command.TRIM, 0, 512, FAST_ZERO, EINVAL),
            (Command.CACHE, end, 1, 0, EINVAL),
            (Command.FLUSH, 0, 1, 0, EINVAL),
            (Command.BLOCK_STATUS, 0, 512, REQ_ONE, EINVAL),
            (8, 0, 512, 0, EINVAL),
            (0xffff, 0, 512, 0, EINVAL),
            *((command, 0, 0, 0, EINVAL) for command in set(Command) - {Command.DISC, Command.FLUSH})):
        assert wire.error_of(*request) == error, request
    assert wire.read(0, MIB) + wire.read(end - MIB, MIB) == bytes(2 * MIB)


def test_every_read_reply_is_structured_once_that_is_agreed(array):
    for structured, magic in ((False, SIMPLE_MAGIC), (True, CHUNK_MAGIC)):
        for length in (0, 512):
            wire = Wire(array.socket).open(structured)
            wire.send(request_bytes(Command.READ, 0, length, cookie=0x0102030405060708))
            assert struct.unpack(">I4xQ", wire.receive(16)) == (magic, 0x0102030405060708)


def test_any_command_may_carry_fua(array):
    wire = Wire(array.socket).open()
    for command in (Command.WRITE, Command.READ, Command.CACHE, Command.TRIM, Command.WRITE_ZEROES):
        assert wire.error_of(command, 100, 5000, FUA) == 0
    assert wire.error_of(Command.FLUSH, flags=FUA) == 0


def test_a_read_only_export_says_so_and_refuses_changes(make_array):
    array = make_array("parity:n=2", 3, export={"read_only": True}).create().serve()
    assert array.connect().is_read_only()
    wire = Wire(array.socket).open()
    for command in (Command.WRITE, Command.TRIM, Command.WRITE_ZEROES):
        assert wire.error_of(command, 0, 100_000) == EPERM
    assert wire.error_of(Command.FLUSH) == 0
    assert wire.read(0, 100_000) == bytes(100_000)


def test_lost_framing_costs_only_that_connection(array):
    bystander = Wire(array.socket).open()
    for message in (random.Random(1).randbytes(28), request_bytes(Command.WRITE, 0, 2**32 - 1)):
        wire = Wire(array.socket).open()
        wire.send(message)
        assert wire.closed()
    for length in (4 * KIB, MIB):
        wire = Wire(array.socket).open()
        wire.send(request_bytes(Command.WRITE, 0, length) + b"\xee" * (length - 1))
        wire.socket.shutdown(socket.SHUT_WR)
        assert wire.closed()
    assert bystander.read(0, MIB) == bytes(MIB)


def test_a_whole_session_sent_at_once_is_answered_before_the_disconnect(array):
    count = 600
    session = option_bytes(Option.EXPORT_NAME)
    for index in range(count):
        session += request_bytes(Command.WRITE, index * 100, 200, cookie=index) + bytes([index % 251]) * 200
    wire = Wire(array.socket).greet()
    wire.send(session + request_bytes(Command.DISC))
    wire.socket.shutdown(socket.SHUT_WR)
    wire.receive(10)
    replies = sorted(struct.iter_unpack(">IIQ", wire.receive(16 * count)))
    assert replies == [(SIMPLE_MAGIC, 0, index) for index in range(count)]
    assert wire.closed()
    # The writes overlap, and take effect in the order in which they were sent.
    assert Wire(array.socket).open().read(0, 100 * count) == b"".join(
        bytes([index % 251]) * 100 for index in range(count))


def test_the_longest_payload_goes_both_ways_at_any_alignment(array):
    payload = random.Random(2).randbytes(32 * MIB)
    client = array.connect()
    client.pwrite(payload, 4097)
    assert client.pread(len(payload), 4097) == payload
    assert Wire(array.socket).open().read(4097, len(payload)) == payload
