"""Replacing members, bringing them back, and hot spares."""

import time

import nbd
import pytest

from harness import KIB, MIB, kirkman, run, wait_for
from harness.failures import (event_types, expect_error, filled, locate, serve_small, status,
                              wait_for_progress, wait_until_healthy)
from harness.ledger import Ledger


def sparse(path, size):
    run("truncate", "--size", size, path)
    return path


def set_limit(array, limit):
    array.settings["array"]["rebuild_limit"] = limit
    array.write_config()


def test_several_members_are_replaced_under_load(make_array, folder):
    array = serve_small(make_array)
    ledger = Ledger(array, 8 * MIB)
    with ledger.writing():
        array.fail(0, 7, 20)
        for disk in (0, 7, 20):
            array.run("replace", disk, folder / f"new{disk}.img")
        array.run("wait")
    array.restart()
    assert status(array)["state"] == "healthy"
    assert status(array)["disks"][7]["path"] == str(folder / "new7.img")
    ledger.verify()


def test_a_rebuild_reads_one_group_for_each_byte_and_spreads_over_three(make_array, folder):
    array = serve_small(make_array)
    model = filled(array, 48 * MIB)
    groups = locate(array, 0)["groups"]
    array.fail(0)
    before = status(array)["disks"]
    array.run("replace", 0, folder / "new.img", "--wait")
    after = status(array)
    read = [new["read_bytes"] - old["read_bytes"] for old, new in zip(before, after["disks"])]
    rebuilt = after["tasks"]["rebuild"]["written_bytes"]
    assert rebuilt == 4 * MIB, "only what was written is rebuilt"
    assert sum(read[1:]) <= 4.4 * rebuilt
    shares = [sum(read[cell["disk"]] for cell in group if cell["disk"]) / sum(read[1:]) for group in groups]
    assert len(shares) == 3 and min(shares) > 0.2, shares
    model.verify()


@pytest.mark.smoke
def test_a_member_that_was_away_gets_only_what_it_missed(make_array):
    array = serve_small(make_array)
    model = filled(array, 48 * MIB)
    array.fail(0)
    model.write(0, 64 * KIB)
    model.flush()
    array.run("online", 0, "--wait")
    assert status(array)["state"] == "healthy"
    assert 64 * KIB <= status(array)["disks"][0]["block_write_bytes"] <= 512 * KIB
    model.verify()


@pytest.mark.smoke
def test_a_hot_spare_takes_over_and_is_found_after_a_restart(make_array, folder):
    spare = sparse(folder / "spare.img", 16 * MIB)
    array = serve_small(make_array, spares=[spare], spare_delay="200ms")
    ledger = Ledger(array)
    with ledger.writing():
        array.disk(3).unlink()
        array.daemon.wait_for_log("hot spare")
        wait_until_healthy(array)
    assert "spare-engaged" in event_types(array)
    array.restart()
    assert (status(array)["state"], status(array)["disks"][3]["path"]) == ("healthy", str(spare))
    ledger.verify()


@pytest.mark.parametrize("failed", [False, True])
def test_a_hot_spare_serves_again_unless_it_had_failed(make_array, folder, failed):
    spare = sparse(folder / "spare.img", 16 * MIB)
    array = serve_small(make_array, spares=[spare], spare_delay="10ms")

    def wait_for_spare(disk):
        wait_for(lambda: status(array)["disks"][disk]["path"] == str(spare), "the spare to take over")
        wait_until_healthy(array)

    array.fail(0)
    wait_for_spare(0)
    if failed:
        array.fail(0)
    array.run("replace", 0, folder / "new.img", "--wait")
    array.fail(1)
    if failed:
        array.daemon.wait_for_log("has not been wiped since")
        assert status(array)["state"] == "degraded"
        kirkman("wipe", spare)
    wait_for_spare(1)


def test_a_working_member_is_replaced_without_losing_redundancy(make_array, folder):
    array = serve_small(make_array, rebuild_limit="128KiB", chunk_size="4KiB")
    model = filled(array, 24 * MIB)
    array.run("replace", 0, folder / "new.img")
    wait_for_progress(array, "rebuild")
    during = status(array)
    assert during["tasks"]["rebuild"]["active"] and during["tolerates"] == 3
    array.fail(*(check["disk"] for check in locate(array, 0)["checks"]))
    model.check()
    set_limit(array, None)
    array.restart()
    array.run("wait")
    array.disk(0).unlink()
    array.restart()
    assert status(array)["disks"][0]["state"] == "online"
    model.check()


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_a_rebuild_resumes_after_a_restart(make_array, folder, ending):
    array = serve_small(make_array, rebuild_limit="128KiB", chunk_size="4KiB")
    model = filled(array, 24 * MIB)
    array.fail(0)
    array.run("replace", 0, folder / "new.img")
    wait_for_progress(array, "rebuild")
    task = status(array)["tasks"]["rebuild"]
    assert task["active"] and 0 < task["done"] < task["total"]
    assert "rebuilding" in array.run("status", expect=1).stdout
    getattr(array, ending)()
    set_limit(array, None)
    array.serve().run("wait")
    assert status(array)["state"] == "healthy"
    if ending == "stop":
        assert status(array)["tasks"]["rebuild"]["written_bytes"] < 2 * MIB
    model.verify()


def test_a_slightly_smaller_replacement_fits_and_a_much_smaller_one_is_refused(make_array, folder):
    array = serve_small(make_array)
    model = filled(array)
    array.fail(1)
    half = sparse(folder / "half.img", 8 * MIB)
    refusal = array.run("replace", 1, half, expect=1).stderr.replace(",", "")
    assert str(8 * MIB) in refusal and str(15 * MIB) in refusal
    assert half.stat().st_blocks == 0
    array.run("replace", 1, sparse(folder / "smaller.img", 15 * MIB), "--wait")
    array.restart()
    assert status(array)["state"] == "healthy"
    model.verify()


def make_unreadable(array, cell):
    array.inject(cell["disk"], "read-error", offset=cell["offset"], length=4 * KIB)


def test_a_rebuild_works_around_bad_sectors(make_array, folder):
    array = serve_small(make_array)
    model = filled(array)
    array.fail(0)
    for row in range(6):
        for check in locate(array, row * 768 * KIB)["checks"][:2]:
            make_unreadable(array, check)
    array.run("replace", 0, folder / "new.img", "--wait")
    after = status(array)
    assert (after["state"], after["lost_blocks"]) == ("healthy", 0)
    assert sum(disk["read_errors"] for disk in after["disks"]) > 0
    model.check()


def test_a_block_that_cannot_be_rebuilt_is_lost_alone_until_overwritten(make_array, folder):
    array = serve_small(make_array)
    model = filled(array)
    lost = 8 * KIB
    array.fail(0)
    for check in locate(array, lost)["checks"]:
        make_unreadable(array, check)
    array.run("replace", 0, folder / "new.img")
    array.run("wait", expect=None)
    assert event_types(array).count("rebuild-finished") == 1
    assert array.disk_states() == ["online"] * 21
    assert status(array)["lost_ranges"] == [{"offset": lost, "length": 4 * KIB}]

    # Real bad sectors outlast a restart, and injected ones do not.
    for check in locate(array, lost)["checks"]:
        array.inject(check["disk"], "clear")
        array.inject(check["disk"], "corrupt", offset=check["offset"], length=4 * KIB)
    array.restart()
    assert status(array)["lost_ranges"] == [{"offset": lost, "length": 4 * KIB}]
    expect_error(lambda: model.check(lost, 4 * KIB))
    model.check(0, lost)
    model.check(lost + 4 * KIB, model.size - lost - 4 * KIB)

    model.write(lost, 4 * KIB)
    model.flush()
    array.restart()
    assert status(array)["lost_ranges"] == []
    model.verify()


def test_a_returning_member_gives_back_a_survivors_bad_block(make_array):
    array = serve_small(make_array, code="parity:n=2", disks=3)
    model = filled(array, MIB)
    survivor = locate(array, 64 * KIB)["data"]
    array.fail(0)
    model.write(72 * KIB, 4 * KIB)
    model.flush()
    array.inject(survivor["disk"], "corrupt", offset=survivor["offset"], length=4 * KIB)
    array.run("online", 0, "--wait")
    assert status(array)["lost_ranges"] == []
    model.verify()


def test_a_degraded_read_outlasts_the_replacement_of_a_disk_that_it_needs(make_array, folder):
    array = serve_small(make_array, code="parity:n=2", disks=3, disk_timeout="60s")
    model = filled(array, MIB)
    neighbour, check = locate(array, 64 * KIB)["data"], locate(array, 0)["checks"][0]
    array.fail(0)
    array.inject(1, "delay", delay="100ms", count=1, offset=neighbour["offset"], length=4 * KIB)
    array.inject(check["disk"], "hang", offset=check["table_offset"], length=4 * KIB)
    buffer = nbd.Buffer(4 * KIB)
    read = model.client.aio_pread(buffer, 0)
    time.sleep(0.2)  # by now it has given up on both disks once, and waits for the table
    array.run("replace", 1, folder / "new.img", "--wait", expect=None)
    assert status(array)["disks"][1]["path"] == str(folder / "new.img")
    assert not model.client.poll(0), "the read was not held up"
    array.inject(check["disk"], "clear")
    while not model.client.aio_command_completed(read):
        model.client.poll(-1)
    assert buffer.to_bytearray() == model.data[:4 * KIB]
    assert status(array)["lost_ranges"] == []
