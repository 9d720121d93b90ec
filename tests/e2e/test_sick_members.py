"""A member that is slow, asleep or full is not dead, and does not stop the others."""

import pytest

from harness import KIB, MIB, Model, run, wait_for
from harness.failures import GRID, event_types, filled, locate, serve_small, status, wait_until_healthy

BLOCK = 4 * KIB


def test_disks_that_take_long_to_wake_keep_their_places(make_array):
    array = serve_small(make_array, code="parity:n=2", disks=3)
    model = filled(array, MIB)
    array.inject(0, "delay", delay="12s", count=1)
    model.write(0, BLOCK, fua=True)
    assert "member-failed" not in event_types(array)
    model.verify()


@pytest.mark.parametrize("delay, timeout", [("1500ms", "20s"), ("3s", "2s")])
def test_a_sector_that_is_slow_to_fail_is_rewritten_and_not_read_again(make_array, delay, timeout):
    array = serve_small(make_array, code=GRID, disks=8, disk_timeout=timeout)
    model = filled(array, MIB)
    model.check()
    sector = dict(offset=locate(array, 0)["data"]["offset"], length=BLOCK)
    array.inject(0, "read-error", **sector)
    array.inject(0, "delay", delay=delay, count=1, **sector)
    model.check(0, BLOCK)
    wait_for(lambda: status(array)["disks"][0]["repaired"], "the sector to be rewritten, with no scrub")
    wait_until_healthy(array)
    assert status(array)["disks"][0]["read_errors"] <= 1
    model.verify()


def test_a_full_member_is_left_out_and_returns_when_it_has_room(make_array, folder, cleanup):
    small = folder / "small"
    small.mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=24M", "tmpfs", small)
    cleanup.callback(run, "umount", small)
    array = serve_small(make_array, code="parity:n=2", disks=["small/d0.img", "d1.img", "d2.img"])
    run("dd", "if=/dev/zero", f"of={small}/filler", "bs=1M", expect=1)
    model = Model(array, 6 * MIB)
    model.fill()
    assert array.disk_states() == ["failed", "online", "online"]
    assert "no space" in status(array)["disks"][0]["reason"] and not status(array)["no_space"]
    model.churn(50)
    (small / "filler").unlink()
    wait_until_healthy(array)
    assert event_types(array).count("member-failed") == 1
    model.verify()


@pytest.mark.parametrize("thin", [False, True])
def test_a_full_member_can_be_replaced(make_array, folder, thin):
    array = serve_small(make_array, code=GRID, disks=8)
    model = filled(array, 2 * MIB)
    # A thin volume goes on taking writes near its start, which it has allocated.
    array.inject(0, "no-space", offset=MIB if thin else 0)
    model.write(0, 64 * KIB)
    wait_for(lambda: status(array)["state"] == "degraded", "the array to find that member 0 is full")
    array.run("replace", 0, folder / "new.img")
    wait_until_healthy(array)
    model.churn(50)
    model.verify()
