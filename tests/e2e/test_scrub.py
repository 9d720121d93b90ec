"""A scrub counts exactly what it repaired, and nothing that it did not."""

import pytest

from harness import GIB, KIB, MIB, kirkman_json, overwrite, wait_for
from harness.failures import (event_types, expect_error, filled, locate, serve_small, status,
                              wait_for_progress)
from harness.ledger import Ledger

BLOCK = 4 * KIB


def counts(report, field):
    return {disk["index"]: disk[field] for disk in report["disks"] if disk[field]}


def corrupt(array, cell, blocks=1):
    array.inject(cell["disk"], "corrupt", offset=cell["offset"], length=blocks * BLOCK)


@pytest.mark.smoke
def test_counts_are_exact_and_repairs_last(make_array):
    array = serve_small(make_array)
    model = filled(array)
    data, check = locate(array, 0)["data"], locate(array, MIB)["checks"][0]
    corrupt(array, data, 5)
    corrupt(array, check, 3)
    report = array.scrub()
    assert (report["repaired"], report["lost"], report["failed"]) == (8, 0, 0)
    assert counts(report, "repaired") == {data["disk"]: 5, check["disk"]: 3}
    assert counts(status(array), "checksum_errors") == {data["disk"]: 5, check["disk"]: 3}
    array.restart()
    model.verify()


def test_a_damaged_checksum_table_is_repaired(make_array):
    array = serve_small(make_array)
    model = filled(array)
    data = locate(array, 64 * KIB)["data"]
    array.stop()
    overwrite(array.disk(data["disk"]), data["table_offset"], BLOCK)
    report = array.serve().scrub()
    assert report["lost"] == 0 and list(counts(report, "repaired")) == [data["disk"]]
    array.restart()
    model.verify()
    assert counts(status(array), "checksum_errors") == {}


def test_blocks_that_lost_their_table_are_entered_again_without_a_scrub(make_array):
    array = serve_small(make_array, code="parity:n=2", disks=3)
    model = filled(array, 2 * MIB)
    table = locate(array, 0)["data"]["table_offset"]
    array.stop()
    overwrite(array.disk(0), table, BLOCK)
    array.serve().inject(1, "throttle", rate="1MiB")
    with Ledger(array, BLOCK, start=8 * MIB).writing(may_fail=True):
        model.check(0, BLOCK)
        array.stop()
    array.serve().run("wait")
    assert status(array)["disks"][1]["block_read_bytes"] > 0, "the first run left nothing to do"
    array.fail(2)
    model.check()


def test_damaged_labels_and_logs_are_repaired(make_array):
    array = serve_small(make_array)
    model = filled(array)
    tables = locate(array, 0)["data"]["table_offset"]
    array.inject(2, "corrupt", offset=0, length=BLOCK)
    array.inject(3, "corrupt", offset=15 * MIB, length=BLOCK)
    array.inject(4, "corrupt", offset=MIB, length=tables - MIB)
    report = array.scrub()
    assert (report["lost"], report["failed"]) == (0, 0)
    array.restart()
    assert status(array)["state"] == "healthy"
    model.verify()
    array.stop()
    assert [kirkman_json("examine", array.disk(disk))["valid_copies"] for disk in (2, 3, 4)] == [2, 2, 2]


def test_a_repair_that_does_not_stick_is_not_counted(make_array):
    array = serve_small(make_array)
    model = filled(array)
    data = locate(array, 0)["data"]
    corrupt(array, data, 4)
    array.inject(data["disk"], "lost-write", offset=data["offset"], length=4 * BLOCK)
    report = array.scrub()
    assert (report["repaired"], report["lost"], counts(report, "failed")) == (0, 0, {data["disk"]: 4})
    assert "repair-failed" in event_types(array)
    array.restart()
    assert counts(array.scrub(), "repaired") == {data["disk"]: 4}
    model.verify()


def test_a_block_beyond_repair_is_listed_and_heals_when_overwritten(make_array):
    array = serve_small(make_array)
    model = filled(array)
    place = locate(array, MIB)
    for cell in (place["data"], *place["checks"]):
        corrupt(array, cell)
    report = array.scrub()
    assert (report["lost"], report["lost_ranges"]) == (1, [{"offset": MIB, "length": BLOCK}])
    assert "data-lost" in event_types(array)
    expect_error(lambda: model.check(MIB, BLOCK))
    model.write(MIB, BLOCK)
    model.flush()
    model.verify()
    assert status(array)["lost_ranges"] == []


def test_a_scrub_resumes_after_a_restart(make_array):
    array = serve_small(make_array, chunk_size="4KiB")
    model = filled(array, 36 * MIB)
    corrupt(array, locate(array, 0)["data"])
    corrupt(array, locate(array, 35 * MIB)["data"])
    array.inject(5, "throttle", rate="1MiB")
    # With a client at work, the scrub takes short steps.
    with Ledger(array, BLOCK, start=model.size).writing(may_fail=True):
        array.request({"command": "scrub"})
        wait_for_progress(array, "scrub")
        array.stop()
    array.serve().run("wait")
    after = status(array)
    assert after["scrub"]["repaired"] == 2 and after["scrub"]["finished"]
    assert 0 < after["disks"][5]["block_read_bytes"] < model.size / 12
    model.verify()


def test_a_grow_does_not_wait_for_the_scrub_of_the_tables(make_array):
    """Each GiB of a member has a directory of its own, and they come before any block."""
    array = serve_small(make_array, code="full:k=2,c=3,data=2", disks=5, file_size="128GiB")
    client = array.connect()
    offsets = range(0, client.get_size() - BLOCK, 2 * GIB)
    for offset in offsets:
        client.pwrite(offset.to_bytes(8, "big") + b"x" * (BLOCK - 8), offset)
    client.flush()
    array.restart()
    slow = locate(array, 0)["checks"][0]["disk"]
    array.inject(slow, "delay", delay="100ms")

    def reads():
        return status(array)["disks"][slow]["reads"]

    before = reads()
    array.request({"command": "scrub"})
    wait_for(lambda: reads() > before + 8, "the scrub to reach the directories")
    assert array.request({"command": "grow", "paths": [str(array.folder / "d5.img")]})["size"] > offsets[-1]
    scrub = status(array)["tasks"]["scrub"]
    assert scrub["active"] and scrub["done"] == 0 and reads() - before < len(offsets)

    array.inject(slow, "clear")
    after = array.json("wait")
    assert (after["state"], after["members"]) == ("healthy", 6)
    assert after["scrub"]["finished"] and after["scrub"]["repaired"] == after["scrub"]["lost"] == 0
    client = array.connect()
    assert all(client.pread(9, offset) == offset.to_bytes(8, "big") + b"x" for offset in offsets)
