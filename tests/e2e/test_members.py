"""Members that move, vanish, hang, fill up and come back."""

import errno
import random
import shutil
import signal
import time

import pytest

from harness import KIB, MIB, Model, run, wait_for
from harness.failures import (GRID, event_types, events, expect_error, fatal_set, filled, locate, serve_small,
                              status, wait_for_progress, wait_until_healthy)
from harness.ledger import Ledger


def test_members_are_placed_by_label_and_foreign_disks_are_left_alone(make_array, folder):
    spare = folder / "spare.img"
    array = serve_small(make_array, spares=[spare], spare_delay="10ms")
    model = filled(array)
    array.stop()
    other = make_array(file_size="16MiB", name="other", code=GRID, disks=8).create()
    order = random.Random(1).sample(range(21), 21)
    for index in range(21):
        array.disk(index).rename(folder / f"moving{index}")
    for index, position in enumerate(order):
        (folder / f"moving{index}").rename(array.disk(position))
    intruder = other.disk(0).rename(array.disk(order[5]))
    run("mkfs.ext4", "-q", spare, "16M")
    contents = [intruder.read_bytes(), spare.read_bytes()]

    array.serve()
    disks = status(array)["disks"]
    assert [disk["index"] for disk in disks if disk["state"] != "online"] == [5]
    assert all(disk["path"] == str(array.disk(order[disk["index"]])) for disk in disks if disk["index"] != 5)
    model.churn(50)
    model.verify()
    reports = " ".join(event["message"] for event in events(array) if event["type"] == "foreign-disk")
    assert str(intruder) in reports and str(spare) in reports and "ext4" in reports
    array.stop()
    assert [intruder.read_bytes(), spare.read_bytes()] == contents


def test_an_old_copy_of_a_member_is_never_read_as_current(make_array, folder):
    array = serve_small(make_array)
    model = filled(array)
    array.stop()
    shutil.copy(array.disk(0), folder / "old")
    array.serve()
    model.fill()
    array.stop()
    (folder / "old").rename(array.disk(0))
    array.serve()
    model.check()
    wait_until_healthy(array)
    model.verify()


def expect_health(array, state, code):
    assert state in array.run("status", expect=code).stdout.lower()
    assert array.json("status", expect=code)["state"] == state


@pytest.mark.parametrize("disk", [0, 10, 20])
def test_the_health_check_notices_any_member(make_array, disk):
    array = serve_small(make_array)
    expect_health(array, "healthy", 0)
    array.disk(disk).unlink()
    array.wait_for_state("degraded")
    for _ in ("while running", "from the start"):
        expect_health(array, "degraded", 1)
        assert [index for index, state in enumerate(array.disk_states()) if state != "online"] == [disk]
        assert status(array)["tolerates"] == 2
        array.restart()
    assert "started-degraded" in event_types(array)


def test_the_health_check_tells_failed_from_unreachable(make_array):
    array = serve_small(make_array)
    for disk in fatal_set(array):
        array.disk(disk).unlink()
    array.wait_for_state("failed")
    expect_health(array, "failed", 2)
    for end in (array.kill, lambda: array.serve().stop()):
        end()
        array.run("status", expect=3)
        assert array.json("status", expect=3)["state"] == "unreachable"


@pytest.mark.smoke
def test_a_failed_array_reads_what_it_can_writes_nothing_and_resumes(make_array):
    array = serve_small(make_array)
    model = filled(array)
    gone = [array.disk(disk) for disk in fatal_set(array)]
    for path in gone:
        path.rename(path.with_suffix(".away"))
    wait_for(lambda: status(array)["state"] == "failed", "the array to fail")
    expect_error(lambda: model.check(0, 4 * KIB))
    model.check(64 * KIB, 11 * 64 * KIB)
    written = [disk["write_bytes"] for disk in status(array)["disks"]]
    expect_error(lambda: model.write(64 * KIB, 4 * KIB))
    assert [disk["write_bytes"] for disk in status(array)["disks"]] == written
    for path in gone:
        path.with_suffix(".away").rename(path)
    wait_until_healthy(array)
    model.churn(50)
    model.verify()


def test_what_is_left_of_a_lost_array_can_be_salvaged(make_array, folder):
    array = serve_small(make_array, code=GRID, disks=8, file_size="8MiB")
    model = filled(array, 256 * KIB)
    array.stop()
    for disk in range(3, 8):
        array.disk(disk).unlink()
    assert "--force" in array.run("serve", "--read-only", expect=1).stderr
    array.run("serve", "--read-only", "--force", "--run",
              'qemu-img convert --salvage -f raw -O raw "$uri" rescued.img', cwd=folder)
    with (folder / "rescued.img").open("rb") as rescued:
        assert rescued.read(256 * KIB) == model.data[:192 * KIB] + bytes(64 * KIB)


def test_a_shelf_drops_out_during_a_rebuild_and_returns(make_array, make_server, folder):
    servers = [make_server(size=16 * MIB) for _ in range(8)]
    array = serve_small(make_array, servers, rebuild_limit="512KiB")
    ledger = Ledger(array, 16 * MIB)
    shelf = [servers[disk] for disk in (1, 2, *fatal_set(array)[1:])]
    array.fail(0)
    array.run("replace", 0, folder / "new.img")
    with ledger.writing(may_fail=True):
        wait_for_progress(array, "rebuild")
        for server in shelf:
            server.stop()
        wait_for(lambda: ledger.error, "writes to fail")
    assert ledger.error.errnum == errno.EIO
    wait_for(lambda: status(array)["tasks"]["rebuild"]["paused"], "the rebuild to pause")
    assert status(array)["state"] == "failed"

    array.settings["array"]["rebuild_limit"] = None
    array.write_config()
    array.daemon.send_signal(signal.SIGHUP)
    for server in shelf:
        server.start()
    wait_until_healthy(array)
    assert status(array)["lost_blocks"] == 0
    ledger.verify()


@pytest.mark.parametrize("how", ["injected", "server"])
def test_a_hung_member_is_left_out_and_its_late_writes_do_no_harm(make_array, make_server, how):
    servers = [make_server(size=16 * MIB) for _ in range(8)] if how == "server" else None
    array = serve_small(make_array, servers, disk_timeout="2s")
    hang = servers[0].pause if servers else lambda: array.inject(0, "hang")
    release = servers[0].resume if servers else lambda: array.inject(0, "clear")
    ledger = Ledger(array, MIB)
    with ledger.writing():
        hang()
        assert array.json("status", expect=None)["disks"][0]["path"]
        wait_for(lambda: status(array)["disks"][0]["state"] != "online", "the member to be out")
        assert "disk_timeout" in status(array)["disks"][0]["reason"]
        ledger.wait_for_writes(300)
    ledger.check()
    release()
    wait_until_healthy(array)
    ledger.verify()


@pytest.mark.parametrize("no_uring", ["0", "1"], ids=["io_uring", "threads"])
def test_members_hung_in_the_kernel_hold_up_no_other(make_array, make_loop, folder, cleanup, no_uring):
    shelf = folder / "shelf"
    shelf.mkdir()
    device = make_loop()
    run("mkfs.ext4", "-q", device.path)
    run("mount", device.path, shelf)
    cleanup.callback(run, "umount", shelf)
    disks = [f"shelf/d{index}.img" if index < 3 else f"d{index}.img" for index in range(21)]
    array = make_array(disks=disks, file_size="12MiB", disk_timeout="2s").create()
    ledger = Ledger(array.serve(env={"KIRKMAN_NO_IO_URING": no_uring}))
    cleanup.callback(run, "fsfreeze", "--unfreeze", shelf, expect=None)
    with ledger.writing():
        run("fsfreeze", "--freeze", shelf)
        wait_for(lambda: "online" not in array.disk_states()[:3], "the frozen members to be out")
        ledger.wait_for_writes(200)
        assert array.disk_states()[3:] == ["online"] * 18
        run("fsfreeze", "--unfreeze", shelf)
    wait_until_healthy(array)
    ledger.verify()


def test_the_daemon_stops_cleanly_while_a_member_still_hangs(make_array):
    array = serve_small(make_array, disk_timeout="2s")
    ledger = Ledger(array)
    with ledger.writing(may_fail=True):
        array.inject(0, "hang")
        array.stop()
    wait_until_healthy(array.serve())
    ledger.verify()


def test_a_lagging_read_is_answered_from_another_group(make_array):
    array = serve_small(make_array, disk_timeout="600s")
    model = filled(array)
    model.check()
    array.inject(locate(array, 0)["data"]["disk"], "hang")
    model.check()
    after = status(array)
    assert after["counters"]["hedged_reads"] > 0 and after["state"] == "healthy"
    array.inject(0, "clear")


def check_full_and_freed(array, fill_up, free):
    ledger = Ledger(array)
    with ledger.writing(may_fail=True):
        fill_up()
        if not ledger.error:
            client = array.connect()
            expect_error(lambda: (client.pwrite(b"x" * MIB, 8 * MIB), client.flush()), errno.ENOSPC)
        wait_for(lambda: ledger.error, "writes to fail")
    assert ledger.error.errnum == errno.ENOSPC
    wait_for(lambda: status(array)["no_space"], "status to tell")
    assert set(array.disk_states()) == {"online"}
    ledger.check()
    free()
    wait_for(lambda: not status(array)["no_space"], "writing to resume")
    with ledger.writing():
        pass
    assert not {"member-failed", "rebuild-started"} & set(event_types(array))
    ledger.verify()


def inject_all_at_once(array, fault):
    """As on one filesystem. A member that is full while the others are not would be left out."""
    array.daemon.send_signal(signal.SIGSTOP)
    connections = [array.send({"command": "inject", "disk": disk, "fault": fault})
                   for disk in range(len(array.settings["array"]["disks"]))]
    array.daemon.send_signal(signal.SIGCONT)
    for connection in connections:
        with connection, connection.makefile() as replies:
            assert "error" not in replies.readline()


def test_no_space_is_not_a_disk_failure(make_array):
    array = serve_small(make_array, code=GRID, disks=8)
    check_full_and_freed(array, lambda: inject_all_at_once(array, "no-space"),
                         lambda: inject_all_at_once(array, "clear"))


def test_full_shared_members_are_read_after_their_leases_have_lapsed(make_array):
    array = make_array(code="parity:n=3", disks=4, shared=True, disk_timeout="2s").create().serve()
    model = Model(array, MIB)
    model.fill()
    inject_all_at_once(array, "no-space")
    wait_for(lambda: array.status()["no_space"], "a renewal to find no space")
    time.sleep(2.5)
    model.check()
    inject_all_at_once(array, "clear")
    wait_until_healthy(array)
    model.verify()


def test_a_filesystem_that_really_fills(make_array, folder, cleanup):
    small = folder / "small"
    small.mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=64M", "tmpfs", small)
    cleanup.callback(run, "umount", small)
    array = serve_small(make_array, disks=[f"small/d{index}.img" for index in range(21)])
    check_full_and_freed(array, lambda: run("dd", "if=/dev/zero", f"of={small}/filler", "bs=1M", expect=1),
                         (small / "filler").unlink)


def test_each_change_of_state_is_one_event_and_one_log_line(make_array):
    array = serve_small(make_array)
    model = filled(array)
    array.fail(4)
    model.fill()
    array.run("online", 4, "--wait")
    wait_until_healthy(array)
    told = events(array)
    story = ["member-failed", "member-rebuilding", "rebuild-started", "member-online", "rebuild-finished"]
    assert sorted(event["type"] for event in told if event["type"] in story) == sorted(story)
    for event in told:
        if event["type"] in story:
            assert array.daemon.log.count(event["message"]) == 1
        if event["type"].startswith("member-"):
            assert (event["disk"], event["path"]) == (4, str(array.disk(4)))
