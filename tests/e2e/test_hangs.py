"""Paths, disks, programs and logs that hang, and daemons that die with I/O under way."""

import fcntl
import os
import random
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import nbd
import pytest

from harness import KIB, MIB, SMALL, LoopDevice, free_port, run, wait_for
from harness.mounts import FuseFile, Mount

FOUR = dict(code="parity:n=3", file_size="16MiB", cache={"size": "8MiB"})
BACKENDS = {"io_uring": {}, "threads": {"KIRKMAN_NO_IO_URING": "1"}}
# The memory of I/O in flight cannot be freed.
ENDS_WITH_IO = {"LSAN_OPTIONS": "detect_leaks=0"}


def finish(client, cookie):
    """Unlike libnbd's own calls, gives up on a daemon that hangs."""
    def done():
        if client.aio_in_flight():
            client.poll(100)
        return client.aio_command_completed(cookie)
    wait_for(done, "an answer")


def store(client, data, offset=0):
    finish(client, client.aio_pwrite(data, offset))
    finish(client, client.aio_flush())


def load(client, length, offset=0):
    buffer = nbd.Buffer(length)
    finish(client, client.aio_pread(buffer, offset))
    return buffer.to_bytearray()


def noise(seed, length=MIB):
    return random.Random(seed).randbytes(length)


@pytest.fixture
def block_opening(cleanup):
    """A lease makes every open() of the file wait, until it is closed or the kernel breaks it 45 s later."""
    cleanup.callback(signal.signal, signal.SIGIO, signal.signal(signal.SIGIO, signal.SIG_IGN))

    def block(path):
        holder = cleanup.enter_context(path.open("rb"))
        fcntl.fcntl(holder, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        return holder

    return block


def is_being_opened(holder):
    return fcntl.fcntl(holder, fcntl.F_GETLEASE) != fcntl.F_WRLCK


@pytest.mark.parametrize("backend, pattern", [("io_uring", "shelf/*/*.img"), ("threads", "shelf/*/disk.img")])
def test_everything_works_while_a_members_filesystem_hangs(make_array, folder, cleanup, backend, pattern):
    for bay in "abc":
        (folder / "shelf" / bay).mkdir(parents=True)
        run("truncate", "-s", "16M", folder / "shelf" / bay / "disk.img")
    fuse = FuseFile(folder / "shelf/d/disk.img", 16 * MIB)
    cleanup.callback(fuse.close)
    hook = {"events": {"command": ["sh", "-c", f"touch {folder}/heard-$KIRKMAN_EVENT"]}}
    array = make_array(disks=[pattern], disk_timeout="2s", tables=hook, **FOUR)
    cleanup.callback(fuse.resume)
    client = array.create().serve(env={**BACKENDS[backend], **ENDS_WITH_IO}).connect()
    store(client, noise(1))

    fuse.halt()
    assert load(client, MIB) == noise(1)
    store(client, noise(2))
    array.wait_for_state("degraded")
    wait_for((folder / "heard-member-failed").exists, "the event command")
    array.daemon.send_signal(signal.SIGHUP)
    array.daemon.wait_for_log("reloaded")

    # The kernel keeps the old process until the filesystem answers.
    array.daemon.send_signal(signal.SIGTERM)
    array.daemon.wait_for_log("stopped serving")
    stopped = array.daemon
    wait_for(lambda: not array.control_socket.exists(), "the daemon to stop")
    client = array.serve(env=BACKENDS[backend]).connect()
    assert array.disk_states()[:3] == ["online"] * 3
    array.run("replace", fuse.path, folder / "new.img", "--wait")
    assert array.status()["state"] == "healthy"
    assert load(client, MIB) == noise(2)
    fuse.resume()
    assert stopped.wait() == 0


@pytest.mark.parametrize("backend, kind", [("io_uring", "file"), ("io_uring", "device"), ("threads", "file")])
def test_a_member_that_a_killed_daemon_holds_rejoins_later(make_array, make_loop, folder, cleanup, backend,
                                                           kind):
    mount = Mount(folder / "mount", make_loop().path)
    cleanup.callback(mount.close)
    disks = [folder / "d0.img", folder / "d1.img", make_loop(size=16 * MIB).path, mount.make_file("d3.img")]
    if kind == "device":
        device = LoopDevice(disks[3])
        cleanup.callback(device.detach)
        disks[3] = device.path
    port = free_port()
    array = make_array(disks=disks, disk_timeout="2s", **FOUR,
                       export={"listen": ["unix:nbd.sock", f"127.0.0.1:{port}"]})
    rival = make_array(disks=disks, disk_timeout="2s", **FOUR)
    cleanup.callback(mount.resume)
    client = array.create().serve(env=BACKENDS[backend]).connect()
    store(client, noise(1))
    mount.halt()
    store(client, noise(2))
    assert array.disk_states()[3] != "online"

    # The other members have I/O in flight at the kill, and must not stay held by it.
    with socket.create_connection(("127.0.0.1", port), timeout=60) as bystander:
        load_maker = subprocess.Popen(
            ["fio", "--name=load", "--ioengine=nbd", f"--uri={array.uri}", "--rw=randrw", "--iodepth=32",
             "--fsync=4", "--offset=2M", "--size=4M", "--time_based", "--runtime=600", "--thread"],
            stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        cleanup.callback(load_maker.wait)
        cleanup.callback(load_maker.kill)
        before = array.status()["disks"][2]["writes"]
        wait_for(lambda: array.status()["disks"][2]["writes"] > before + 50, "the load")
        finish(client, client.aio_pwrite(noise(3, 4 * KIB), 0))
        killed = array.daemon
        killed.kill(wait=False)
        while bystander.recv(4096):
            pass

    client = array.serve(env=BACKENDS[backend]).connect(f"nbd://127.0.0.1:{port}")
    # A device does not even give its label.
    assert kind == "device" or "still held by the I/O of a Kirkman that has ended" in array.daemon.log
    assert [state == "online" for state in array.disk_states()] == [True, True, True, False]
    assert load(client, MIB) == noise(3, 4 * KIB) + noise(2)[4 * KIB:]
    store(client, noise(4))
    assert "in use" in rival.run("serve", "--force", expect=1, env=ENDS_WITH_IO).stderr

    mount.resume()
    killed.wait()
    array.wait_for_state("healthy")
    array.fail(0)
    assert load(client, MIB) == noise(4)


def test_reads_go_on_while_the_disk_under_a_members_filesystem_hangs(make_array, folder, cleanup):
    """To start a read, even one that is not to wait, ext4 reads the part of the file's map that it lacks."""
    # Files in as many pieces as these are slow to delete from a disk.
    memory = Path(cleanup.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm")))
    fuse = FuseFile(memory / "fuse/raw", 64 * MIB)
    cleanup.callback(fuse.close)
    device = LoopDevice(fuse.path)
    cleanup.callback(device.detach)
    run("losetup", "--direct-io=on", device.path)
    mount = Mount(folder / "mount", device.path, ["mkfs.ext4", "-q", "-b", "4096"])
    cleanup.callback(mount.close)
    disks = [mount.folder / "d0.img", *(memory / f"d{i}.img" for i in (1, 2, 3))]
    array = make_array(disks=disks, disk_timeout="2s", **{**FOUR, "file_size": "32MiB"})
    cleanup.callback(fuse.resume)
    # Blocks with holes between them make a map of many parts.
    client = array.create().serve().connect()
    offsets = range(0, 48 * MIB, 8 * KIB)
    for offset in offsets:
        client.pwrite(b"x" * 4096, offset)
    array.stop()
    mount.empty_caches()
    client = array.serve().connect()
    run("nbdinfo", "--map", array.uri)  # loads the tables

    fuse.halt()
    for offset in offsets[::-100]:
        assert load(client, 4096, offset) == b"x" * 4096
    array.wait_for_state("degraded")


def test_a_restart_waits_only_for_writes_that_servers_were_left_with(make_array, make_server):
    servers = [make_server(size=16 * MIB, options=["--threads=1"]) for _ in range(3)]
    array = make_array(code="parity:n=2", disks=[server.uri for server in servers], disk_timeout="2s")
    array.create().serve().kill()
    client = array.serve().connect()
    assert "to land" not in array.daemon.log

    def log_bytes():
        return sum(disk["log_write_bytes"] for disk in array.status()["disks"])

    store(client, noise(1, 128 * KIB))
    before = log_bytes()
    for server in servers:
        server.pause()
    finish(client, client.aio_pwrite(noise(2, 128 * KIB), 0))
    wait_for(lambda: log_bytes() > before, "a record to be sent")
    array.kill()
    killed_at = time.monotonic()
    for server in servers:
        server.resume()
    client = array.serve().connect()
    assert "giving them 2 s to land" in array.daemon.log and time.monotonic() - killed_at >= 2
    assert load(client, 128 * KIB) == noise(2, 128 * KIB)


def test_a_log_that_nobody_reads_holds_nothing_up(make_array, folder, cleanup):
    os.mkfifo(folder / "log")
    pipe = cleanup.enter_context(open(os.open(folder / "log", os.O_RDWR | os.O_NONBLOCK), "r+b", buffering=0))
    while pipe.write(b"\n" * 4096):
        pass
    array = make_array(**SMALL).create().serve(wrapper=["sh", "-c", f'exec "$@" 2>{folder}/log', "sh"])
    array.fail(1)
    store(array.connect(), noise(1))
    heard = bytearray()
    wait_for(lambda: heard.extend(pipe.read(MIB) or b"") or b"is out" in heard, "the lines that waited")
    assert b"serving tank" in heard


def test_a_config_and_an_event_command_that_hang_hold_nothing_up(make_array, folder, block_opening):
    hook = folder / "hook"
    hook.write_text(f"#!/bin/sh\ntouch {folder}/heard-$KIRKMAN_EVENT\n")
    hook.chmod(0o700)
    array = make_array(**SMALL, tables={"events": {"command": hook}}).create()
    holders = [block_opening(hook)]
    array.serve()
    holders.append(block_opening(array.config))
    array.daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: all(map(is_being_opened, holders)), "the daemon to try both")
    store(array.connect(), noise(1))
    # A child closes what it inherits, and that can hang, so the thread that starts it must hold no member.
    threads = Path(f"/proc/{array.daemon.pid}/task").iterdir()
    assert any(len(os.listdir(thread / "fd")) == 3 for thread in threads)
    assert "reloaded" not in array.daemon.log and not list(folder.glob("heard-*"))
    for holder in holders:
        holder.close()
    wait_for((folder / "heard-reloaded").exists, "the reload, and its event")
