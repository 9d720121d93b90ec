"""fail, online, replace, scrub, wait, inject and locate, as commands."""

import os
import pty
import subprocess

import pytest

from harness import KIB, MIB, Model, binary, overwrite, run

SMALL = dict(code="grid:rows=2,cols=2", disks=8, file_size="16MiB", cache={"size": "8MiB"})


@pytest.fixture
def model(make_array):
    model = Model(make_array(**SMALL).create().serve(), size=4 * MIB)
    model.fill()
    return model


def test_a_disk_goes_by_its_index_or_any_of_its_paths(model):
    array = model.array
    (array.folder / "link").symlink_to(array.disk(3))
    for name, place in ((3, "/"), (array.disk(3), "/"), ("d3.img", "/"), ("../link", array.stage)):
        assert array.json("fail", name, cwd=place)["disks"][3]["state"] == "failed"
        model.write(3 * 64 * KIB, 100)
        assert "tank is healthy" in array.run("online", name, "--wait", cwd=place).stdout
    assert "there is no disk 8" in array.run("fail", 8, expect=1).stderr
    assert "not a member" in array.run("fail", "other.img", expect=1).stderr
    model.verify()


def test_replace_makes_the_file_and_the_old_config_still_finds_it(model):
    array = model.array
    array.fail(1)
    assert "out of sync" in array.run("check", expect=1).stderr
    array.run("replace", 1, "new.img", cwd=array.folder)
    assert array.json("wait")["state"] == "healthy"
    array.restart()
    assert array.status()["disks"][1]["path"] == str(array.folder / "new.img")
    assert "d1.img has been replaced" in array.run("check").stdout
    array.fail(0, 4)
    model.check()


def test_replace_refuses_a_filesystem_unless_forced(model):
    array, used = model.array, model.array.folder / "used.img"
    run("mkfs.ext4", "-q", used, "16M")
    before = used.read_bytes()
    assert "ext4" in array.run("replace", 2, used, expect=1).stderr and used.read_bytes() == before
    assert array.json("replace", 2, used, "--force", "--wait")["state"] == "healthy"
    model.verify()


def test_progress_is_shown_and_wait_can_give_up(model, cleanup):
    array = model.array
    array.inject(0, "throttle", rate="256k")
    array.run("scrub")
    assert "still under way" in array.run("wait", "--timeout", "20ms", expect=1).stderr
    assert "Scrub    [" in array.run("status").stdout
    ours, theirs = pty.openpty()
    cleanup.callback(os.close, ours)
    with subprocess.Popen([binary(), "scrub", array.config, "--wait"], stdout=subprocess.PIPE,
                          stderr=theirs) as follower:
        os.close(theirs)
        assert os.read(ours, 4096).startswith(b"\rscrub [")
        array.inject(0, "clear")
        assert follower.communicate(timeout=120)[0] == b"Scrubbed tank: 0 blocks repaired, 0 lost.\n"
    assert "Scrubbed" in array.run("status").stdout


def test_locate_points_at_the_bytes_and_scrub_counts_damage_there(model):
    array, offset = model.array, MIB + 70000
    array.restart()
    location = array.json("locate", offset)

    def stored(place):
        with open(place["path"], "rb") as member:
            return int.from_bytes(os.pread(member.fileno(), 16, place["offset"]), "big")

    data = location["data"]
    assert stored(data) == int.from_bytes(model.data[offset:offset + 16], "big")
    assert [len(group) for group in location["groups"]] == [2, 2] and len(location["checks"]) == 2
    assert all(stored(first) ^ stored(second) == stored(data) for first, second in location["groups"])
    assert str(data["offset"]) in array.run("locate", offset).stdout
    assert "beyond the export" in array.run("locate", "1TiB", expect=1).stderr

    check = location["checks"][0]
    array.inject(data["disk"], "corrupt", offset=data["offset"] // 4096 * 4096, length="8k")
    overwrite(array.disk(check["disk"]), check["offset"], 16)
    report = array.scrub()
    assert (report["repaired"], report["lost"]) == (3, 0)
    assert {disk["index"]: disk["repaired"] for disk in report["disks"] if disk["repaired"]} == {
        data["disk"]: 2, check["disk"]: 1}

    for place in (data, *location["checks"]):
        overwrite(array.disk(place["disk"]), place["offset"], 16)
    assert array.scrub()["lost_ranges"] == [{"offset": offset // 4096 * 4096, "length": 4096}]
    assert f"4 KiB at offset {offset // 4096 * 4096}" in array.run("status", expect=None).stdout


def test_every_fault_is_accepted_only_if_the_config_allows(model):
    array = model.array
    for fault in "read-error write-error flush-error lost-write torn-write delay hang no-space".split():
        assert array.json("inject", 0, fault, "--probability", "0", "--seed", "5")["seed"] == 5
    array.inject(0, "clear")
    array.settings["control"]["fault_injection"] = None
    array.write_config()
    array.restart()
    assert "fault_injection" in array.run("inject", 0, "corrupt", expect=1).stderr
    model.verify()


def test_commands_say_when_no_daemon_runs(make_array):
    array = make_array(**SMALL)
    for words in ("fail 0", "online 0", "replace 0 x", "grow x", "scrub", "balance", "wait", "locate 0",
                  "inject 0 hang", "events"):
        assert "kirkman serve" in array.run(*words.split(), expect=3).stderr
