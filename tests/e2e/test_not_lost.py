"""Nothing is recorded as lost while a member or a retry could bring it back."""

import math

import pytest

from harness import GIB, KIB, MIB, Model, overwrite, wait_for
from harness.failures import (event_types, expect_error, filled, locate, serve_small, status,
                              wait_until_healthy)

BLOCK = 4 * KIB


def expect_stranded(array, model):
    expect_error(lambda: model.check(0, BLOCK))
    assert array.scrub()["lost"] == 0
    assert status(array)["lost_blocks"] == 0 and "comes back" in status(array)["reason"]
    assert "data-stranded" in event_types(array) and "data-lost" not in event_types(array)


@pytest.mark.parametrize("restart", [False, True])
def test_a_damaged_leaf_is_restored_by_a_member_that_missed_writes_elsewhere(make_array, restart):
    array = serve_small(make_array, code="parity:n=2", disks=3, file_size="128GiB")
    model = filled(array, 12 * MIB)
    table = locate(array, 0)["data"]["table_offset"]
    array.fail(2)
    model.write(10 * MIB, BLOCK, fua=True)
    array.stop()
    overwrite(array.disk(0), table, BLOCK)
    expect_stranded(array.serve(), model)
    if restart:
        array.restart()
    array.run("online", 2)
    wait_until_healthy(array)
    # The leaf was healed with no scrub and no read, so the member that helped can go again.
    array.fail(2)
    model.check()


@pytest.mark.parametrize("spares", [0, 1])
def test_a_damaged_block_is_restored_by_a_member_that_missed_a_write_beside_it(make_array, spares):
    array = serve_small(make_array, code="parity:n=2", disks=7, placement="declustered",
                        distributed_spares=spares)
    model = filled(array)
    place = locate(array, 0)
    away = place["checks"][0]["disk"]
    array.inject(place["data"]["disk"], "corrupt", offset=place["data"]["offset"], length=BLOCK)
    array.fail(away)
    array.run("wait", expect=None)
    model.write(BLOCK, BLOCK, fua=True)
    expect_stranded(array, model)
    array.run("online", away)
    wait_until_healthy(array)
    model.verify()


def test_a_stranded_block_is_lost_once_its_member_has_been_replaced(make_array, folder):
    array = serve_small(make_array, code="parity:n=2", disks=3)
    model = filled(array)
    array.inject(0, "corrupt", offset=locate(array, 0)["data"]["offset"], length=BLOCK)
    array.fail(2)
    expect_stranded(array, model)
    assert "may be lost" in array.run("replace", 2, folder / "new.img").stderr
    wait_for(lambda: status(array)["lost_blocks"], "the loss to be listed")
    assert status(array)["lost_ranges"] == [{"offset": 0, "length": BLOCK}]


def test_errors_that_pass_are_not_listed(make_array):
    array = serve_small(make_array, code="parity:n=2", disks=3)
    model = filled(array)
    place = locate(array, 0)
    check = place["checks"][0]
    array.inject(check["disk"], "corrupt", offset=check["offset"], length=BLOCK)
    model.check(BLOCK, BLOCK)
    # As often as one client's read asks for it: quickly, then twice without the lock and twice with it.
    array.inject(0, "read-error", offset=place["data"]["offset"], length=BLOCK, count=5)
    expect_error(lambda: model.check(0, BLOCK))
    wait_until_healthy(array)
    assert "data-lost" not in event_types(array)
    model.verify()


def root_offsets(member_bytes):
    """The root is the last page of each copy of the directories; see docs/format.md."""
    directories, pages = 0, math.ceil(member_bytes / BLOCK / 496)
    while pages > 1:
        pages = math.ceil(pages / 496)
        directories += pages
    slack = math.ceil(member_bytes / 2000)
    return MIB + (1 + directories) * BLOCK, (member_bytes - slack - MIB) // BLOCK * BLOCK - BLOCK


def test_a_lost_root_costs_what_the_data_costs(make_array):
    array = make_array(code="parity:n=2", disks=3, file_size="4TiB", cache={"size": "16MiB"}).create().serve()
    model = Model(array, 2 * MIB)
    model.fill()
    far = 3000 * GIB
    model.client.pwrite(b"far" * BLOCK, far)
    array.stop()

    for copy in root_offsets(4096 * GIB):
        overwrite(array.disk(0), copy, 512)
    before = array.disk(0).stat().st_blocks * 512

    array.serve()
    model.check()
    wait_until_healthy(array)
    assert status(array)["disks"][0]["checksum_errors"] == 1
    array.scrub()
    assert sum(disk["reads"] for disk in status(array)["disks"]) < 2000
    array.restart()
    assert array.disk(0).stat().st_blocks * 512 < before + MIB
    array.fail(1)
    model.check()
    assert model.client.pread(3 * BLOCK, far) == b"far" * BLOCK
    assert not any(model.client.pread(MIB, far // 2))
