"""Every documented limit at once, under a cap on memory and processor time."""

import json
import resource
import socket
import struct
from contextlib import suppress

import pytest

from harness import MIB, SMALL, Model, binary, run, wait_for
from harness.cap import capped
from harness.failures import status
from harness.process import TIMEOUT
from harness.wire import Answer, Command, Option, Wire, request_bytes

ARRAY = '[array]\nname = "tank"\nfile_size = "16MiB"\n'
DISKS = ARRAY + 'disks = ["d{0..8}.img"]\n'

CONFIGS = {
    "a long file": ("#" * (MIB + 1), "limit of 1"),
    "nested lists": (DISKS + "spares = " + "[" * 400_000, "limit of 8"),
    "nested tables": (DISKS + "spares = " + "{a=" * 300_000, "limit of 8"),
    "a dotted key": ("a." * 400_000 + "a = 1", "limit of 8"),
    "many keys": ("".join(f"k{index}=1\n" for index in range(90_000)), "limit of 16384"),
    "many sections": (DISKS + "[[domain]]\n" * 90_000, "limit of 16384"),
    "a long value": (ARRAY + f'disks = "{"d" * 900_000}"', "4095"),
    "a long range": (ARRAY + 'disks = "d{0..999999999}"', "4096"),
    "ranges of ranges": (ARRAY + f'disks = "{"{0..9}" * 600}"', "4096"),
    "ranges that match nothing": (ARRAY + f'disks = "*{"{0..9}" * 600}"', "4096"),
    "many disks": (ARRAY + 'disks = "d{0..1024}"', "limit of 1024"),
    "a huge code": (DISKS + 'code = "affine:q=997,n=4"', "array.code"),
    "a huge cache": (DISKS + '[cache]\nsize = "65GiB"', "64 GiB"),
    "many threads": (DISKS + "threads = 4294967297", "64"),
    "many connections": (DISKS + "[export]\nmax_connections = 4097", "4096"),
}

SPECS = ["parity:n={}", "grid:rows={0},cols={0}", "full:k=3,c={}", "affine:q={},n=2", "affine:q=3,n={}",
         "steiner:c={}", "kirkman:c={}", "transversal:q={}", "field:q={}", "steiner4:c={}",
         "search:k=4,l=5,c={}", "projective:q={}", "rs:data={},checks=2", "rs:data=8,checks={}",
         "repetition:design=td,rho=3,alpha={},any=4", "affine:q=3,n=2,split={}"]


def refusal(*arguments, folder):
    said = run(*capped(32 * MIB, 2), binary(), *arguments, expect=None, cwd=folder)
    assert said.returncode in (1, 64) and len(said.stderr) < 2000, (arguments, said.stderr[:2000])
    return said.stderr


@pytest.mark.parametrize("case", CONFIGS)
def test_an_oversized_config_is_refused_at_little_cost(folder, case):
    text, words = CONFIGS[case]
    (folder / "tank.toml").write_text(text)
    assert words in refusal("create", "tank.toml", folder=folder).replace(",", "")
    assert not list(folder.glob("d*"))


def test_an_oversized_code_is_refused_at_little_cost(folder):
    (folder / "long.txt").write_text("0 1 2\n" * MIB)
    (folder / "wide.txt").write_text("0 1 4000000000\n")
    (folder / "many.txt").write_text("".join(f"{i % 200} {200 + i // 200}\n" for i in range(32769)))
    specs = [spec.format(number) for spec in SPECS for number in (65_521, 2**32 + 3)]
    for spec in (*specs, "file:long.txt", "file:wide.txt", "file:many.txt", "file:/dev/zero",
                 "parity:" + "n=4," * 300):
        assert "kirkman: " in refusal("code", spec, folder=folder)
    for arguments in (("code", "parity:n=4", "--fatal", 65), ("plan", "--disks", 1025)):
        assert "kirkman: " in refusal(*arguments, folder=folder)


@pytest.fixture
def many_files():
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (before[1], before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, before)


def offer(connection, data):
    """Sends what the daemon will take without waiting."""
    connection.setblocking(False)
    with suppress(OSError):
        connection.send(data)
    connection.settimeout(TIMEOUT)
    return connection


def press_on_nbd(array):
    """Goes past each limit, and leaves 240 connections that ask for 20 GiB and read nothing."""
    held = [Wire(array.socket).greet() for _ in range(255)]
    assert Wire(array.socket).closed()
    for wire in held[:5]:
        wire.send(b"IHAVEOPT" + struct.pack(">II", Option.GO, 2**32 - 1))
        assert wire.answers(Option.GO)[0][0] == Answer.TOO_BIG
    for wire in held[5:15]:
        assert wire.go().error_of(Command.READ, 0, 32 * MIB + 1) == 22
        wire.send(request_bytes(Command.WRITE, 0, 2**32 - 1))
        assert wire.closed()
    demands = [request_bytes(Command.READ, 0, 32 * MIB) * 16,
               request_bytes(Command.READ, 0, 128 << 10) * 4096,
               request_bytes(Command.WRITE, 32 * MIB, 32 * MIB) + bytes(100_000),
               request_bytes(Command.CACHE, 0, 64 * MIB) * 4096, request_bytes(99) * 4096]
    for index, wire in enumerate(held[15:]):
        assert index % 2 or wire.verdict(Option.STRUCTURED_REPLY) == Answer.ACK
        offer(wire.go().socket, demands[index % 5 if index < 100 else 4])
    return held


def press_on_control(array, cleanup):
    def connect():
        connection = cleanup.enter_context(socket.socket(socket.AF_UNIX))
        connection.connect(str(array.control_socket))
        return connection

    for line, code in ((b" " * (256 << 10) + b"{}\n", "E2BIG"), (b"[" * 200_000 + b"\n", "EINVAL"),
                       (json.dumps({"command": "grow", "paths": ["/d"] * 1025}).encode() + b"\n", "EINVAL")):
        with connect() as connection, connection.makefile() as replies:
            connection.sendall(line)
            assert json.loads(replies.readline())["error"]["code"] == code
    demands = [b'{"command":"events"}\n', b'{"command":"status"}\n' * 10_000, b" " * 200_000]
    for index in range(300):
        offer(connect(), demands[index % 3])


def test_a_daemon_pressed_at_every_limit_stays_small_and_serves_an_honest_client(make_array, cleanup,
                                                                                 many_files):
    array = make_array(**{**SMALL, "file_size": "64MiB"}, threads=1, export={"handshake_timeout": "600s"})
    model = Model(array.create().serve(wrapper=capped(320 * MIB, 20)), MIB)
    model.client.pwrite(b"x" * 31 * MIB, MIB)
    model.fill()
    held = press_on_nbd(array)
    press_on_control(array, cleanup)
    model.churn(20)
    model.check()
    assert status(array)["state"] == "healthy" and status(array)["export"]["refused"] == 1
    held.clear()
    wait_for(lambda: status(array)["export"]["connections"] == 1, "the connections to be given back")
    array.stop()
