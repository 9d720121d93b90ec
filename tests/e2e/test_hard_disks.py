"""The daemon on members that say they rotate: the flush log, reading ahead, and the cache."""

import shutil
from pathlib import Path

import pytest

from harness import KIB, MIB, Model
from harness.failures import fatal_set, serve_small
from harness.volatile import VolatileServer


@pytest.fixture(params=[True, False], ids=["fua", "flush"])
def servers(request, folder, cleanup):
    made = [VolatileServer(folder / f"member{index}.sock", fua=request.param, rotational=True)
            for index in range(8)]
    for server in made:
        cleanup.callback(server.stop)
    return made


def cut_power(array, servers):
    array.kill()
    shutil.rmtree(array.stage)
    for server in servers:
        server.cut_power()


def test_a_noted_write_outlives_the_power_and_all_but_one_of_its_members(make_array, servers):
    array = serve_small(make_array, servers, disk_timeout="2s")
    model = Model(array, 2 * MIB)
    holders = fatal_set(array)
    model.write(100, 5000)
    model.zero(1000, 300)
    model.flush()
    status = array.status()
    assert status["seeks"] and status["counters"]["noted_writes"] == 2

    cut_power(array, servers)
    for index, server in enumerate(servers):
        if index not in holders[:-1]:
            server.restore_power()
    array.serve("--read-only")
    model.check(0, 64 * KIB)
    array.stop()
    array.serve()
    model.check(0, 64 * KIB)


def test_an_array_without_the_feature_notes_nothing_until_it_is_upgraded(make_array, servers):
    array = make_array("grid:rows=2,cols=2", disks=[server.uri for server in servers], file_size=None)
    model = Model(array.create("--compatible").serve(), MIB)
    model.write(0, 4 * KIB, fua=True)
    assert array.status()["counters"]["noted_writes"] == 0
    array.run("upgrade")
    model.write(0, 4 * KIB, fua=True)
    assert array.status()["counters"]["noted_writes"] == 1


def test_a_stream_is_read_ahead_within_the_cache_and_sees_writes(make_array, servers):
    array = serve_small(make_array, servers)
    model = Model(array, 4 * MIB)
    model.fill()
    model.flush()
    for offset in range(0, 4 * MIB, 64 * KIB):
        if offset == 2 * MIB:
            model.write(offset + 200 * KIB, 4 * KIB)
            status = array.status()
            assert 0 < status["memory"]["read_ahead"] < sum(status["memory"].values()) <= 16 * MIB
        model.check(offset, 64 * KIB)
    assert array.status()["counters"]["read_ahead_bytes"] > 2 * MIB


def test_the_default_cache_follows_disks_but_not_files(make_array, make_server):
    memory = int(Path("/proc/meminfo").read_text().split()[1]) * KIB
    uris = [make_server(size=512 << 30).uri for _ in range(4)]
    cache = make_array("parity:n=3", disks=uris, file_size=None, cache={"size": None}).create().serve()
    assert memory > 8 * 272 * MIB and cache.status()["daemon"]["cache_size"] == 272 * MIB
    cache.stop()
    files = make_array("parity:n=3", 4, name="files", file_size="512GiB", cache={"size": None})
    assert files.create().serve().status()["daemon"]["cache_size"] == 256 * MIB
