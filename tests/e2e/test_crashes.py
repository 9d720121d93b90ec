"""Shutdowns, kills, power cuts and lost caches."""

import errno
import random
import shutil
import subprocess
import time
from itertools import count

import pytest

from harness import KIB, MIB, Model, wait_for
from harness.failures import SINGLE_THREADED, expect_error, fatal_set, serve_small, status, wait_until_healthy
from harness.ledger import Ledger
from harness.process import TIMEOUT
from harness.volatile import VolatileServer


@pytest.fixture(params=[True, False], ids=["fua", "flush"])
def servers(request, folder, cleanup):
    made = [VolatileServer(folder / f"member{index}.sock", fua=request.param) for index in range(8)]
    for server in made:
        cleanup.callback(server.stop)
    yield made
    assert not any(server.unaligned_requests for server in made)


def cut_power(array, servers, seed):
    array.kill()
    shutil.rmtree(array.stage)
    for index, server in enumerate(servers):
        server.cut_power(chance_to_keep=0.5, seed=seed * len(servers) + index)


@pytest.mark.parametrize("hung", [False, True], ids=["healthy", "one member hung"])
def test_sigterm_under_load_makes_acknowledged_writes_durable(make_array, make_server, hung):
    members = [make_server(size=16 * MIB, **SINGLE_THREADED) for _ in range(8)]
    array = serve_small(make_array, members, disk_timeout="2s")
    ledger = Ledger(array)
    with ledger.writing(may_fail=True):
        if hung:
            members[0].pause()
        array.stop()
    assert not ledger.error or ledger.error.errnum not in (errno.EIO, errno.ESHUTDOWN)
    assert not list(array.stage.iterdir())
    members[0].resume()
    array.serve()
    ledger.check()
    wait_until_healthy(array)
    assert all(disk["block_write_bytes"] == 0 for disk in status(array)["disks"][hung:]), "no resync"
    ledger.verify()


@pytest.mark.parametrize("new", [False, True], ids=["used", "new"])
def test_a_power_cut_with_members_gone_leaves_no_write_hole(make_array, servers, new):
    array = serve_small(make_array, servers, disk_timeout="2s")
    draws = random.Random(new)
    ledger = Ledger(array, 2 * MIB, prefill=not new)
    for seed in range(1 if new else 2):
        with ledger.writing(may_fail=True):
            ledger.wait_for_writes(draws.randrange(20, 150))
            cut_power(array, servers, seed)
        gone = draws.sample(servers, 2)
        for server in set(servers) - set(gone):
            server.restore_power()
        array.serve()
        assert status(array)["state"] == "degraded"
        ledger.check(power_was_cut=True)
        for server in gone:
            server.restore_power()
        wait_until_healthy(array)
        ledger.verify()


@pytest.mark.parametrize("how", ["failed flush", "reconnect"])
def test_a_member_that_lost_its_cache_is_rewritten_before_it_is_trusted(make_array, servers, how):
    array = serve_small(make_array, servers)
    ledger = Ledger(array, 2 * MIB)
    with ledger.writing():
        wait_for(lambda: servers[0].unflushed_sectors, "unflushed writes")
        if how == "reconnect":
            servers[0].cut_power()
            servers[0].restore_power()
        else:
            servers[0].fail_next_flush = True
        array.daemon.wait_for_log("is out")
    wait_until_healthy(array)
    ledger.verify()
    assert status(array)["disks"][0]["checksum_errors"] == 0


@pytest.mark.parametrize("lasting", [False, True], ids=["once", "lasting"])
def test_a_flush_succeeds_only_once_the_data_is_durable(make_array, servers, lasting):
    array = serve_small(make_array, servers, disk_timeout="2s")
    model = Model(array, MIB)
    model.fill()
    doomed = fatal_set(array)
    array.restart()
    for disk in doomed:
        if lasting:
            array.inject(disk, "flush-error")
        else:
            servers[disk].fail_next_flush = True
    model.write(0, 4 * KIB)
    for _ in range(3 if lasting else 1):
        expect_error(model.flush)

    # The write is still in the stage, so a flush may succeed when it has really been written again.
    for disk in doomed:
        array.inject(disk, "clear")
    wait_until_healthy(array)
    model.flush()
    cut_power(array, servers, 0)
    for server in servers:
        server.restore_power()
    array.serve()
    model.verify()


@pytest.mark.parametrize("config", ["old", "new", "new, a member missing"])
def test_growth_survives_a_kill_at_any_point(make_array, folder, config):
    """A delay on one member stretches the steps, and the kill comes later each time until all are done."""
    for attempt in count():
        array = serve_small(make_array, code="affine:q=3,n=2,data=3", disks=12)
        ledger = Ledger(array, MIB, seed=attempt)
        old_size = status(array)["size"]
        added = [array.folder / f"d{index}.img" for index in (12, 13)]
        array.inject(1, "delay", delay="20ms")
        with ledger.writing(may_fail=True), array.send({"command": "grow", "paths": list(map(str, added))}):
            time.sleep(0.01 * 2.5 ** attempt * (1 + len(config) / 20))
            array.kill()
        if config != "old":
            array.settings["array"]["disks"] += [path.name for path in added]
            array.settings["array"]["code"] = "affine:q=3,n=2,data=5"
            array.write_config()
        if config.endswith("missing"):
            array.disk(2).unlink()
        grown = status(array.serve())["size"] > old_size
        ledger.check()
        if not grown:
            array.run("grow", *added)
        assert status(array)["size"] * 3 == old_size * 5 and len(status(array)["disks"]) == 14
        array.run("wait")
        Ledger(array, MIB, start=old_size).check()
        ledger.verify()
        array.stop()
        if grown:
            return


@pytest.mark.smoke
def test_qemu_reconnects_and_finds_its_unflushed_writes(make_array, cleanup):
    array = serve_small(make_array)
    image = f"driver=nbd,server.type=unix,server.path={array.socket},reconnect-delay=100"
    qemu = subprocess.Popen(["qemu-io", "--cache=writeback", "--image-opts", image], text=True,
                            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    cleanup.callback(qemu.kill)

    def description(peer):
        return peer.get_size(), peer.can_flush(), peer.can_fua(), peer.can_trim(), peer.is_read_only()

    before = description(array.connect())
    print("write -P 90 1536 3000000", file=qemu.stdin, flush=True)
    assert "wrote 3000000/3000000" in qemu.stdout.readline()
    assert status(array)["counters"]["flushes"] == 0
    array.kill()
    assert array.socket.exists()
    assert description(array.serve().connect()) == before
    answer = qemu.communicate("flush\nread -P 90 1536 3000000\n", timeout=TIMEOUT)[0]
    assert "read 3000000/3000000" in answer and "failed" not in answer
    assert qemu.returncode == 0 and status(array)["counters"]["flushes"] > 0
