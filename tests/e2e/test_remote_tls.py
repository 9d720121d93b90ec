"""TLS to a member verifies the server, or says that it does not. And no TCP peer is waited for for ever."""

import ctypes
import os
import shutil
import socket
import subprocess
from pathlib import Path

import pytest

from harness import MIB, SMALL, free_port, kirkman, wait_for
from harness.keys import issue
from harness.members import make_sparse
from harness.wire import Wire

UNVERIFIED = "is not verified"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Our authority, and the folders of servers: one that we should trust, and two that we should not."""
    root = tmp_path_factory.mktemp("keys")
    local = "dns_name = localhost\nip_address = 127.0.0.1"
    for authority in ("ours", "rival"):
        issue(root / authority, "ca", "ca\ncert_signing_key")
    for server, authority, names in (("good", "ours", local), ("stranger", "rival", local),
                                     ("misnamed", "ours", "dns_name = other.invalid")):
        issue(root / server, "server", f"tls_www_server\nsigning_key\n{names}", root / authority)
        shutil.copy(root / authority / "ca-cert.pem", root / server)
    return root


@pytest.fixture
def serve_disks(folder, cleanup, keys):
    """Serves the files d0 to d3 with one of those certificates. Returns a function that makes their URIs."""
    (folder / "disks").mkdir()
    for index in range(4):
        make_sparse(folder / f"disks/d{index}", 16 * MIB)

    def serve(holder, transport="tcp"):
        port = free_port()
        ready, path = folder / f"{port}.pid", folder / f"{port}.sock"
        where = ["--ipaddr=127.0.0.1", f"--port={port}"] if transport == "tcp" else [f"--unix={path}"]
        process = subprocess.Popen(["nbdkit", "--foreground", "--threads=1", f"--pidfile={ready}", *where,
                                    "--tls=on", f"--tls-certificates={keys / holder}", "file",
                                    f"dir={folder / 'disks'}"], stdin=subprocess.DEVNULL)
        cleanup.callback(process.wait)
        cleanup.callback(process.kill)
        wait_for(ready.exists, "nbdkit to listen")
        if transport == "tcp":
            return lambda query, disk="{0..2}": f"nbds://127.0.0.1:{port}/d{disk}?{query}"
        return lambda query, disk="{0..2}": f"nbds+unix:///d{disk}?socket={path}&{query}"

    return serve


def point_at(array, uri):
    array.settings["array"]["disks"] = [uri]
    array.write_config()
    return array


@pytest.mark.parametrize("transport", ["tcp", "unix"])
def test_only_a_server_that_the_authority_vouches_for_is_used(make_array, serve_disks, keys, folder,
                                                              transport):
    good, stranger, misnamed = (serve_disks(holder, transport) for holder in ("good", "stranger", "misnamed"))
    ours = f"tls-certificates={keys / 'ours'}"
    (folder / "keys.psk").write_text(f"root:{'5a' * 32}\n")
    (folder / "hollow/ca-cert.pem").mkdir(parents=True)
    (folder / "blank").mkdir()
    (folder / "blank/ca-cert.pem").touch()
    (shutil.copytree(keys / "ours", folder / "lost-list") / "ca-crl.pem").symlink_to("nowhere")
    array = make_array(**SMALL)
    for uri, words in ((stranger(ours), "certificate"), (misnamed(ours), "certificate"),
                       (stranger("tls-certificates=blank"), "certificate"),
                       (stranger("tls-psk-file=keys.psk"), "cannot use"),
                       (stranger(f"{ours}X"), "oursX/ca-cert.pem"),
                       (stranger("tls-certificates=."), "ca-cert.pem"),
                       (stranger("tls-certificates=hollow"), "not a regular file"),
                       (stranger(f"{ours}&tls%2Dcertificates=/nowhere"), "/nowhere/ca-cert.pem"),
                       (stranger(f"{ours};tls-certificates=/nowhere"), "/nowhere/ca-cert.pem"),
                       (good("tls-certificates=lost-list"), "ca-crl.pem")):
        assert words in point_at(array, uri).run("create", expect=1).stderr.splitlines()[0], uri
    assert all(disk.stat().st_blocks == 0 for disk in (folder / "disks").iterdir())
    assert point_at(array, good(ours)).run("create").stderr == ""
    if transport == "unix":
        assert kirkman("examine", misnamed(f"{ours}&tls-hostname=other.invalid", 0)).stderr == ""


def test_every_command_refuses_when_it_cannot_verify(make_array, serve_disks, keys, folder):
    good = serve_disks("good")
    trust = shutil.copytree(keys / "ours", folder / "trust")
    query = f"tls-certificates={trust}"
    array = point_at(make_array(**SMALL), good(query)).create().serve()
    assert "ca-cert.pem" in array.run("replace", 0, good(f"{query}X", 3), expect=1).stderr
    array.stop()
    assert UNVERIFIED not in array.daemon.log
    (trust / "ca-cert.pem").unlink()
    for result in (array.run("check", expect=1), array.run("serve", "--run", "true", expect=1),
                   kirkman("examine", good(query, 0), expect=1), kirkman("wipe", good(query, 0), expect=1)):
        assert "cannot verify" in result.stderr and "trust/ca-cert.pem" in result.stderr


@pytest.mark.parametrize("scheme, query", [("nbds", "tls-certificate=mistyped"),
                                           ("nbds", "tls-certificates={ours}&tls-verify-peer=false"),
                                           ("nbd", "tls-certificates={ours}")])
def test_every_command_says_once_that_it_does_not_verify(make_array, serve_disks, keys, scheme, query):
    stranger = serve_disks("stranger")

    def uri(*disk):
        return stranger(query.format(ours=keys / "ours"), *disk).replace("nbds", scheme, 1)

    array = point_at(make_array(**SMALL), uri())
    said = [array.run("create").stderr, array.run("check").stderr, kirkman("examine", uri(0)).stderr,
            array.serve().run("replace", 0, uri(3), "--wait").stderr, array.daemon.log]
    assert [text.count(f"{uri().split('/')[2]} {UNVERIFIED}") for text in said] == [1] * len(said)


def connected_tcp_sockets(pid):
    """Copies of them, made by pidfd_getfd."""
    process = os.pidfd_open(pid)
    numbers = [int(path.name) for path in Path(f"/proc/{pid}/fd").iterdir() if path.is_socket()]
    copies = [socket.socket(fileno=ctypes.CDLL(None).syscall(438, process, number, 0)) for number in numbers]
    os.close(process)
    return [copy for copy in copies
            if copy.family == socket.AF_INET and not copy.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN)]


def test_tcp_gives_up_on_a_silent_peer_even_with_data_unacknowledged(make_array, serve_disks, keys):
    port = free_port()
    array = make_array(**SMALL, export={"listen": [f"127.0.0.1:{port}"]})
    point_at(array, serve_disks("good")(f"tls-certificates={keys / 'ours'}")).create().serve()
    client = Wire(port).open()
    found = [(copy.getsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT),
              copy.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE))
             for copy in connected_tcp_sockets(array.daemon.pid)]
    assert found == [(120_000, 1)] * 4
    assert client.read(0, 1) == b"\0"
