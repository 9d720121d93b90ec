"""Who may connect, how much each may take, and that no client can starve another."""

import os
import re
import socket
import stat
import struct
from pathlib import Path

import pytest

from harness import GIB, MIB, Model, free_port, wait_for
from harness.wire import Answer, Command, Option, Wire, request_bytes


@pytest.fixture
def make_small(make_array):
    return lambda cache=None, **export: make_array("parity:n=2", 3, cache=cache, export=export).create()


def peak_memory(array):
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{array.daemon.pid}/status").read_text())[1])


def refusal(array):
    assert not array.spawn().started()
    return array.daemon.log


def test_by_default_there_is_one_private_unix_socket_and_no_network_listener(make_small):
    array = make_small(listen=None).serve(umask=0)
    sockets = {os.readlink(path) for path in Path(f"/proc/{array.daemon.pid}/fd").iterdir()}
    for table in Path("/proc/net").glob("tcp*"):
        assert not sockets & {f"socket:[{line.split()[9]}]" for line in table.read_text().splitlines()}
    [export] = [path for path in (array.folder / "run").rglob("*") if path.is_socket()]
    assert stat.S_IMODE(export.stat().st_mode) == 0o600
    assert Wire(export).open().read(0, 1) == b"\0"
    array.stop()
    assert not export.exists()


def test_only_a_dead_socket_file_is_replaced(make_small):
    array = make_small()
    array.socket.write_text("precious")
    assert "is not a socket" in refusal(array)
    assert array.socket.read_text() == "precious"
    array.socket.unlink()

    with socket.socket(socket.AF_UNIX) as other:
        other.bind(str(array.socket))
        other.listen()
        inode = array.socket.stat().st_ino
        assert "another process is listening" in refusal(array)
        assert array.socket.stat().st_ino == inode
    assert array.serve().connect().pread(1, 0) == b"\0"


def test_a_killed_daemons_addresses_are_taken_over_at_once(make_small):
    port = free_port()
    array = make_small(listen=["unix:nbd.sock", f"localhost:{port}"]).serve()
    for _ in range(5):
        clients = [Wire(array.socket).open(), Wire(port).open()]
        array.kill()
        array.serve()
        assert all(client.closed() for client in clients)


def test_a_listener_beyond_loopback_needs_tls_or_a_setting(make_small):
    array = make_small()
    # An address kept for documentation, which this host could not bind even if the guard failed.
    array.settings["export"]["listen"] = ["192.0.2.1:10809"]
    array.write_config()
    assert "allow_insecure" in refusal(array)


def test_the_allow_list_turns_away_other_addresses(make_small):
    port = free_port()
    array = make_small(listen=["unix:nbd.sock", f"127.0.0.1:{port}"], allow=["127.0.0.4/30", "::1"]).serve()
    for source in ("127.0.0.1", "127.0.0.8"):
        assert Wire(port, source).closed()
    array.daemon.wait_for_log("not on the allow-list")
    assert Wire(port, "127.0.0.7").open().read(0, 1) == Wire(array.socket).open().read(0, 1)


def test_connections_past_the_limit_are_refused_until_one_ends(make_small):
    array = make_small(max_connections=4).serve()
    held = [Wire(array.socket).open() for _ in range(4)]
    for _ in range(100):
        assert Wire(array.socket).closed()
    assert 1 <= array.daemon.log.count("limit on connections") <= 20
    assert all(wire.read(0, 1) == b"\0" for wire in held)
    held.pop().socket.close()
    wait_for(lambda: not Wire(array.socket).closed(), "a place to come free")


def test_a_handshake_that_takes_too_long_is_ended(make_small):
    array = make_small(handshake_timeout="1s").serve()
    silent = Wire(array.socket)
    silent.receive(18)
    assert silent.closed()
    array.daemon.wait_for_log("took too long")


def test_options_are_bounded_in_size_and_number(make_small):
    array = make_small(handshake_timeout="600s").serve()
    before = peak_memory(array)
    for length in (64 * 1024 + 1, 2**32 - 1):
        wire = Wire(array.socket).greet()
        wire.send(b"IHAVEOPT" + struct.pack(">II", Option.GO, length))
        assert wire.answers(Option.GO)[0][0] == Answer.TOO_BIG and wire.closed()

    wire = Wire(array.socket).greet()
    for _ in range(128):
        assert wire.verdict(Option.LIST) == Answer.ACK
    wire.send(b"IHAVEOPT" + struct.pack(">II", Option.LIST, 0))
    assert wire.closed()
    assert peak_memory(array) - before < 16 * MIB


def test_clients_that_never_read_take_bounded_memory_and_starve_nobody(make_small):
    array = make_small(cache={"size": "8MiB"}).serve(env={"ASAN_OPTIONS": "quarantine_size_mb=8"})
    model = Model(array, 32 * MIB)
    model.fill()
    before = peak_memory(array)
    deaf = []
    for index in range(24):
        length = (32 * MIB, MIB)[index % 2]
        deaf.append(Wire(array.socket).open(structured=index % 4 < 2))
        deaf[-1].send(request_bytes(Command.READ, 0, length) * (GIB // length))
    model.churn(100)
    model.check()
    # They asked for 24 GiB. The server holds 128 MiB; the engine's spare and hedging buffers come on top.
    print(f"peak memory grew by {(peak_memory(array) - before) // MIB} MiB")
    assert peak_memory(array) - before < 640 * MIB
    array.stop()


def test_clients_that_stall_in_a_payload_starve_nobody_and_can_finish(make_small):
    array = make_small(cache={"size": "8MiB"}).serve()
    model = Model(array, 8 * MIB)
    stalled = [Wire(array.socket).open() for _ in range(16)]
    for index, wire in enumerate(stalled):
        wire.send(request_bytes(Command.WRITE, (8 + index) * MIB, MIB) + b"a" * 1000)
    model.fill()
    model.churn(100)
    for wire in stalled:
        wire.send(b"b" * (MIB - 1000))
        assert wire.reply() == (0, b"")
    assert stalled[0].read(8 * MIB, 16 * MIB) == (b"a" * 1000 + b"b" * (MIB - 1000)) * 16
    model.check()
