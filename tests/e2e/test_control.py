"""The control socket, under good clients and bad ones."""

import json
import signal
import socket
from contextlib import suppress

import pytest

from harness import SMALL, Model, run, wait_for
from harness.wire import Command, Wire, request_bytes


@pytest.fixture
def small(make_array):
    return make_array(**SMALL).create().serve()


@pytest.fixture
def connect(small, cleanup):
    def make(first=b""):
        connection = cleanup.enter_context(socket.socket(socket.AF_UNIX))
        connection.connect(str(small.control_socket))
        connection.settimeout(120)
        connection.sendall(first)
        return connection

    return make


def reply_on(connection):
    with connection.makefile() as lines:
        return json.loads(lines.readline())


@pytest.mark.smoke
def test_socat_is_enough_and_replies_keep_their_order(small):
    lines = '{"command":"fail","disk":1}\r\n\nnonsense\n{"command":"fail","disk":3}\n{"command":"status"}'
    output = run("socat", "-t", "120", "-", f"UNIX-CONNECT:{small.control_socket}", input=lines).stdout
    failed, nonsense, beyond, status = map(json.loads, output.splitlines())
    assert failed == {"size": status["size"]} and status["disks"][1]["state"] == "failed"
    assert nonsense["error"]["code"] == "EINVAL" and "the disks are 0 to 2" in beyond["error"]["cause"]


def test_an_endless_line_is_cut_off(small, connect):
    connection = connect()
    with pytest.raises((BrokenPipeError, ConnectionResetError)):
        connection.sendall(b" " * (16 << 20))
    assert reply_on(connection)["error"]["code"] == "E2BIG"
    small.run("status")


def test_stalled_clients_harm_nobody(small, connect):
    stalled = [connect(b'{"command":"sta') for _ in range(200)]
    with suppress(ConnectionResetError):
        assert stalled[0].recv(1) == b"", "the idlest connection makes room"
    deaf = connect()
    deaf.setblocking(False)
    with pytest.raises(BlockingIOError):
        while True:
            deaf.send(b'{"command":"status"}\n' * 100)
    small.run("status")
    Model(small, size=1 << 20).fill()
    small.stop()


def test_followers_are_limited_and_those_that_left_do_not_count(connect):
    followers = [connect(b'{"command":"events"}\n') for _ in range(16)]
    assert all("backlog" in reply_on(follower) for follower in followers)
    assert reply_on(connect(b'{"command":"events"}\n'))["error"]["code"] == "EBUSY"
    followers[0].close()
    assert "backlog" in reply_on(connect(b'{"command":"events"}\n'))


def test_a_change_goes_ahead_when_its_client_leaves(small, connect):
    small.daemon.send_signal(signal.SIGSTOP)
    connect(b'{"command":"fail","disk":2}\n').close()
    small.daemon.send_signal(signal.SIGCONT)
    wait_for(lambda: small.disk_states()[2] == "failed")


def test_status_answers_while_a_change_waits_on_hung_disks(make_array, cleanup):
    array = make_array(**SMALL, disk_timeout="1h").create().serve()
    array.inject(0, "hang")
    connection = cleanup.enter_context(socket.socket(socket.AF_UNIX))
    connection.connect(str(array.control_socket))
    connection.sendall(b'{"command":"fail","disk":2}\n')
    assert array.status()["name"] == "tank"
    array.inject(0, "clear")
    assert "error" not in reply_on(connection)


def test_a_crowd_of_requests_does_not_keep_the_loop_from_its_clients(small, connect):
    crowd = [connect(b'{"command":"ping"}\n') for _ in range(40)]
    assert all("pid" in reply_on(connection) for connection in crowd)
    wire = Wire(small.socket).open()
    small.daemon.send_signal(signal.SIGSTOP)
    wire.send(request_bytes(Command.READ, 0, 1) * 4096)  # the server takes 256 at a time
    for connection in crowd:
        connection.sendall(b'{"command":"status"}\n')
    small.daemon.send_signal(signal.SIGCONT)
    assert len({reply_on(connection)["counters"]["reads"] for connection in crowd}) > 2
