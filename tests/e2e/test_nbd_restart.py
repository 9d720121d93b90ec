"""A restart is invisible to a client that reconnects."""

import signal
import subprocess

import pytest

from harness import KIB, MIB, SMALL, free_port, wait_for
from harness.failures import SINGLE_THREADED, status
from harness.process import TIMEOUT
from harness.wire import Command, Wire, request_bytes


@pytest.mark.parametrize("structured", [False, True], ids=["simple", "structured"])
def test_a_request_that_comes_while_stopping_is_left_for_the_next_daemon(make_array, make_server, structured):
    members = [make_server(size=16 * MIB, **SINGLE_THREADED) for _ in range(3)]
    array = make_array(**{**SMALL, "disks": [member.uri for member in members]}, disk_timeout="600s")
    wire = Wire(array.create().serve().socket).open(structured)
    for member in members:
        member.pause()
    assert wire.error_of(Command.WRITE, 0, 4 * KIB) == 0
    wire.send(request_bytes(Command.FLUSH))
    wire.read(0, 1)  # the flush came first, so it has started
    array.daemon.send_signal(signal.SIGTERM)
    wait_for(lambda: not array.socket.exists(), "the server to stop listening")
    wire.send(request_bytes(Command.READ, 0, 1))
    for member in members:
        member.resume()
    assert wire.reply() == (0, b"") and wire.closed()
    assert array.daemon.wait() == 0
    assert Wire(array.serve().socket).open(structured).read(0, 1) == b"\xee"


@pytest.mark.parametrize("transport", ["unix", "tls"])
def test_a_busy_qemu_sees_no_error_and_loses_no_write(make_array, folder, cleanup, transport):
    port, blocks = free_port(), 40
    (folder / "keys.psk").write_text(f"qemu:{'5a' * 32}\n")
    export = {"listen": ["unix:nbd.sock", f"127.0.0.1:{port}"], "tls_psk_file": "keys.psk"}
    array = make_array(**SMALL, export=export, disk_timeout="600s").create().serve()
    server = {"unix": f"server.type=unix,server.path={array.socket}",
              "tls": f"server.type=inet,server.host=127.0.0.1,server.port={port},tls-creds=tls"}[transport]
    # The durable writes wait for the slow disk, so that some are in flight when the signal comes.
    script = "".join(f"aio_write -q -f 8M 4k\nwrite -q -P {1 + block % 255} {4 * block}k 4k\n"
                     f"read -q -P {1 + block % 255} {4 * block}k 4k\nsleep 20\n" for block in range(blocks))
    commands = [word for line in script.splitlines() for word in ("-c", line)]

    def restart_under_qemu():
        """False if qemu had finished first, as it may on a loaded machine."""
        array.inject(0, "delay", delay="100ms")
        qemu = subprocess.Popen(
            ["qemu-io", "--object", f"tls-creds-psk,id=tls,endpoint=client,dir={folder}", "--cache=writeback",
             "--image-opts", f"driver=nbd,{server},reconnect-delay=120", *commands],
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        cleanup.callback(qemu.kill)
        wait_for(lambda: status(array)["counters"]["writes"] > 2 or qemu.poll() is not None, "a busy qemu")
        array.restart()
        assert qemu.communicate(timeout=TIMEOUT)[0] == "" and qemu.returncode == 0
        return status(array)["counters"]["writes"] > 0

    assert any(restart_under_qemu() for _ in range(5))
    written = b"".join(bytes([1 + block % 255]) * 4 * KIB for block in range(blocks))
    assert array.connect().pread(len(written), 0) == written
