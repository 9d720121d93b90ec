"""Whatever would surprise the operator at the next failure, or the next start, is shown now."""

import fcntl
import os
import signal

from harness import KIB, MIB, SMALL, run, wait_for
from harness.failures import event_types, events, filled, locate, status, wait_until_healthy
from harness.members import make_sparse, write_partition_table

BLOCK = 4 * KIB


def wait_for_spares(array, **states):
    def seen():
        return {os.path.basename(spare["path"]): spare["state"] for spare in status(array)["spares"]}

    wait_for(lambda: seen() == states, f"the hot spares to be {states}")


def kinds(array):
    return [warning["kind"] for warning in status(array)["warnings"]]


def test_lost_blocks_are_not_healthy(make_array):
    array = make_array(**SMALL).create().serve()
    model = filled(array, MIB)
    array.run("scrub", "--wait", "--strict")
    place = locate(array, 0)
    for cell in (place["data"], *place["checks"]):
        array.inject(cell["disk"], "corrupt", offset=cell["offset"], length=BLOCK)
    array.run("scrub", "--wait")
    assert "blocks are lost" in array.run("scrub", "--wait", "--strict", expect=1).stderr
    array.restart()
    now = array.json("status", expect=1)
    assert now["state"] == "degraded" and "lost" in now["reason"]
    assert "array-degraded" in event_types(array) and "started-degraded" not in event_types(array)
    assert "1 blocks are lost" in array.run("check").stdout
    model.write(0, BLOCK)
    model.flush()
    wait_until_healthy(array)
    assert array.json("status")["reason"] == ""


def test_repairs_that_did_not_stick_stay_in_view(make_array):
    array = make_array(**SMALL).create().serve()
    filled(array, MIB)
    cell = locate(array, 0)["data"]
    array.inject(cell["disk"], "corrupt", offset=cell["offset"], length=BLOCK)
    array.inject(cell["disk"], "lost-write", offset=cell["offset"], length=BLOCK)
    assert "did not stick" in array.run("scrub", "--wait", "--strict", expect=1).stderr
    assert f"disk {cell['disk']} ({cell['path']}) did not keep" in array.run("status").stdout
    array.restart()
    assert kinds(array) == ["repair-failed"]
    array.run("scrub", "--wait", "--strict")
    assert kinds(array) == []


def test_useless_hot_spares_are_shown_everywhere(make_array, folder, cleanup):
    names = ["good", "small", "gone", "occupied", "busy", "foreign"]
    for name in "good", "occupied", "busy":
        make_sparse(folder / name, 16 * MIB)
    make_sparse(folder / "small", 9 * MIB)
    run("mkfs.ext4", "-q", folder / "occupied")
    fcntl.flock(cleanup.enter_context((folder / "busy").open()), fcntl.LOCK_EX)
    array = make_array(**SMALL, spares=names).create()
    make_array(**SMALL, name="other").create().disk(0).rename(folder / "foreign")
    wait_for_spares(array.serve(), good="ready", small="unusable", gone="missing", occupied="unusable",
                    busy="unusable", foreign="unusable")
    causes = ["small is too small", "gone: No such file", "occupied holds an ext4", "busy is in use",
              'foreign has a Kirkman label, of the array "other"']
    for report in (" ".join(spare["reason"] for spare in status(array)["spares"]),
                   array.run("status", "--all").stdout, array.run("check", expect=1).stderr,
                   " ".join(each["message"] for each in events(array) if each["type"] == "spare-unusable")):
        assert [cause for cause in causes if cause not in " ".join(report.split())] == []
    assert len(array.json("check", expect=1)["problems"]) == len(causes)
    metrics = array.run("metrics").stdout
    assert f'kirkman_hot_spare_state{{array="tank",path="{folder}/gone",state="missing"}} 1' in metrics
    assert 'kirkman_warnings{array="tank",kind="hot-spare"} 5' in metrics


def test_hot_spares_are_followed_as_they_change(make_array, folder):
    for name in "spare1", "spare2":
        make_sparse(folder / name, 16 * MIB)
    array = make_array(**SMALL, spares=["spare?"], spare_delay="10ms").create().serve()
    wait_for_spares(array, spare1="ready", spare2="ready")

    # A glance sees the one, and does not read the other.
    run("mkfs.ext4", "-q", folder / "spare1")
    (folder / "spare2").unlink()
    wait_for_spares(array, spare1="ready", spare2="missing")
    array.scrub()
    wait_for_spares(array, spare1="unusable", spare2="missing")

    run("wipefs", "--all", folder / "spare1")
    array.daemon.send_signal(signal.SIGHUP)
    wait_for_spares(array, spare1="ready")
    assert "spare-ready" in event_types(array) and kinds(array) == []
    array.fail(0)
    wait_for_spares(array, spare1="active")
    wait_until_healthy(array)
    array.run("check")


def test_the_last_distributed_spare_is_missed(make_array):
    array = make_array(**{**SMALL, "disks": 5}, placement="declustered", distributed_spares=1)
    array.create().serve()
    assert kinds(array) == []
    array.fail(0)
    assert kinds(array) == ["no-distributed-spare"]
    array.run("replace", 0, array.folder / "new.img", "--wait")
    assert kinds(array) == []


def test_a_label_that_is_overwritten_while_the_array_runs_is_mended(make_array):
    array = make_array(**SMALL).create().serve()
    write_partition_table(array.disk(0))
    assert "next start" in array.run("check", expect=1).stderr
    array.inject(1, "corrupt", offset=0, length=BLOCK)
    array.inject(1, "lost-write", offset=0, length=BLOCK)
    array.daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: kinds(array) == ["label"], "a warning about the label")
    assert [event["disk"] for event in events(array) if event["type"] == "label-damaged"] == [0, 1]
    assert "disk 1 " in status(array)["warnings"][0]["cause"]
    array.run("check")


def test_a_stop_leaves_both_labels_sound(make_array):
    array = make_array(**SMALL).create().serve()
    write_partition_table(array.disk(0))
    with array.disk(1).open("r+b") as disk:
        disk.seek(-MIB, os.SEEK_END)
        disk.write(bytes(BLOCK))
    array.stop()
    assert array.json("check")["notes"] == []
