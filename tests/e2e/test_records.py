"""What the members keep for the operator: the history, and the lifetime error counts."""

import time

import pytest

from harness import KIB, MIB, SMALL, Model, overwrite, wait_for


@pytest.fixture
def array(make_array):
    return make_array(**SMALL).create().serve()


def entries(array, *options):
    return [(entry["type"], entry["message"]) for entry in array.json("history", *options)["history"]]


def commands(array):
    return [message for _, message in entries(array, "--commands")]


def lifetime(array, field="checksum_errors"):
    return [disk["lifetime"][field] for disk in array.status()["disks"]]


def spoil(model, offset):
    """Returns the disk, once a read has met the damage."""
    place = model.array.json("locate", offset)["data"]
    overwrite(model.array.disk(place["disk"]), place["offset"], 4 * KIB, seed=2)
    model.check(offset, 4 * KIB)
    return place["disk"]


@pytest.fixture
def model(array):
    """With nothing staged or logged."""
    model = Model(array, MIB)
    model.fill()
    array.restart()
    return model


@pytest.mark.smoke
def test_history_outlasts_a_crash_and_a_replacement_and_needs_no_daemon(array, folder):
    began = int(time.time())
    array.fail(1)
    array.run("replace", 1, folder / "new.img", "--wait")
    array.run("replace", 0, array.disk(2), expect=1)
    array.run("scrub", "--wait")
    array.run("clear")
    running = entries(array)
    assert commands(array) == ["create", "fail 1", f"replace 1 {folder}/new.img", "scrub", "clear"]
    kinds = [kind for kind, _ in running]
    assert kinds[:6] == ["command", "created", "started", "command", "member-failed", "array-degraded"]
    assert {"member-online", "array-healthy", "scrub-finished"} <= set(kinds)
    assert began <= array.json("history")["history"][-1]["time"] <= time.time()

    array.kill()
    for index in (0, 2):
        array.disk(index).rename(folder / f"away{index}")
    array.settings["array"]["disks"] = ["new.img"]
    array.write_config()
    before = (folder / "new.img").read_bytes()
    assert entries(array) == running and (folder / "new.img").read_bytes() == before


def test_history_tells_a_clean_stop_from_a_crash_and_a_reader_leaves_none(array):
    array.restart()
    array.kill()
    array.serve().restart("--read-only")
    array.stop()
    runs = [message for kind, message in entries(array) if kind in ("started", "stopped")]
    assert [(message.split()[0], "not stopped cleanly" in message) for message in runs] == [
        ("started", False), ("stopped", False), ("started", False), ("started", True), ("stopped", False)]


def test_history_reads_as_commands_and_keeps_hostile_text_as_text(array, folder):
    path = folder / ("\x1b[2J\n\udce9" + "é" * 100)
    (path / ("x" * 250)).mkdir(parents=True)
    array.run("replace", 1, path / ("x" * 250) / "new.img", "--wait")
    array.run("fail", array.disk(2))
    array.stop()
    text = array.run("history").stdout
    assert "\x1b" not in text and "\\x1b[2J\\x0a\\xe9é" in text and "xx..." in text
    assert f"$ kirkman fail tank {array.disk(2)}" in " ".join(text.split())


def test_history_without_an_array_says_so(make_array):
    assert "no member of tank was found" in make_array(**SMALL).run("history", expect=1).stderr


def test_error_counts_add_up_across_restarts_until_they_are_cleared(model):
    array = model.array
    assert (spoil(model, 0), spoil(model, 64 * KIB)) == (0, 1)
    array.restart()
    assert lifetime(array) == lifetime(array, "repaired") == [1, 1, 0]
    assert array.status()["disks"][0]["checksum_errors"] == 0
    assert "0 I/O and 2 checksum" in array.run("status").stdout
    assert f'kirkman_disk_lifetime_checksum_errors{{array="tank",disk="1",path="{array.disk(1)}"}} 1' \
        in array.run("metrics").stdout

    spoil(model, 0)
    assert lifetime(array) == [2, 1, 0]
    array.run("clear", array.disk(0))
    assert lifetime(array) == [0, 1, 0] and array.status()["disks"][0]["checksum_errors"] == 1
    array.kill()
    assert lifetime(array.serve()) == [0, 1, 0]

    spoil(model, 0)
    assert not any(any(disk["lifetime"].values()) for disk in array.json("clear")["disks"])
    assert "with errors" not in array.run("status").stdout
    spoil(model, 0)
    assert lifetime(array) == [1, 0, 0]
    assert array.run("events", "--no-follow").stdout.count('"checksum-error"') == 2


def test_error_counts_outlast_an_outage_and_leave_with_their_disk(model, folder):
    array = model.array
    array.inject(1, "read-error", count=1)
    model.check()
    spoil(model, 0)
    for index in (0, 1):
        array.inject(index, "write-error")
    array.request({"command": "clear", "disk": 2})
    array.wait_for_state("failed")
    assert "has failed" in array.run("clear", expect=1).stderr
    for index in (0, 1):
        array.inject(index, "clear")
    array.wait_for_state("healthy")
    array.restart()
    assert lifetime(array) == [1, 0, 0] and lifetime(array, "read_errors") == [0, 1, 0]
    assert all(lifetime(array, "write_errors")[:2])
    assert "array-failed" in [kind for kind, _ in entries(array)]

    array.run("replace", 0, folder / "new.img", "--wait")
    assert not any(array.status()["disks"][0]["lifetime"].values())


def test_clear_names_the_disks_that_there_are(array):
    assert "there is no disk 3" in array.run("clear", 3, expect=1).stderr
    assert "d1.img" in array.run("clear", "/nowhere", expect=1).stderr
    assert commands(array) == ["create"]


def test_neither_an_error_nor_an_event_wakes_the_other_disks(model):
    array = model.array
    wait_for(lambda: array.status()["daemon"]["uptime"] >= 4, "the disks to have been idle")
    before = array.status()["disks"]
    spoil(model, 0)
    assert "checksum-error" in [kind for kind, _ in entries(array)]
    uptime = array.status()["daemon"]["uptime"]
    wait_for(lambda: array.status()["daemon"]["uptime"] >= uptime + 2, "the supervisor to have had turns")
    after = array.status()["disks"]
    assert [now["writes"] - was["writes"] for was, now in zip(before, after)] == [1, 0, 0]
