"""scan, list, and the properties that udev imports."""

import hashlib
import json
import shutil
import tomllib

import pytest

from harness import MIB, SMALL, LoopDevice, binary, kirkman, kirkman_json, run
from harness.members import write_partition_table
from harness.shelf import Shelf


def found(*paths):
    return {array["name"]: array for array in kirkman_json("scan", *paths)["arrays"]}


def states(array):
    return [(disk["index"], disk["state"]) for disk in array["disks"]]


def fingerprints(paths):
    return [(hashlib.sha256(path.read_bytes()).digest(), path.stat().st_mtime_ns) for path in paths]


@pytest.mark.smoke
def test_shuffled_disks_are_found_untouched_and_their_config_starts_them(make_array, folder):
    array = make_array(**SMALL, name='my "tank" \\ é').create().serve()
    data = bytes(range(256)) * 4096
    array.connect().pwrite(data, 0)
    uuid = array.status()["uuid"]
    array.stop()
    pond = make_array(**SMALL, name="pond").create()
    heap = folder / "heap"
    heap.mkdir()
    names = ["z{0..1} [a]*\\.img", "latin-\udce9\n.img", "a b ", "p0", "p1", "p2"]
    for name, disk in zip(names, [each.disk(index) for each in (array, pond) for index in range(3)]):
        disk.rename(heap / name)
    (heap / "blank").write_bytes(bytes(2 * MIB))
    (heap / "notes.txt").write_text("no disk")
    before = fingerprints(sorted(heap.iterdir()))

    arrays = found(heap)
    assert {name: each["state"] for name, each in arrays.items()} == {
        'my "tank" \\ é': "healthy", "pond": "healthy"}
    assert arrays['my "tank" \\ é']["uuid"] == uuid
    assert [disk["path"] for disk in arrays["pond"]["disks"]] == [str(heap / name) for name in names[3:]]
    assert found(heap / "p{0..1}", heap / "p[2]", heap / "p0")["pond"] == arrays["pond"]
    config = folder / "found.toml"
    config.write_text(kirkman("scan", *heap.iterdir(), "--config", uuid).stdout)
    assert fingerprints(sorted(heap.iterdir())) == before

    kirkman("check", config)
    kirkman("serve", config, "--run", f'kirkman status {config} && nbdcopy "$uri" {folder}/copy',
            env={"PATH": f"{binary().parent}:/usr/bin"})
    assert (folder / "copy").read_bytes()[:MIB] == data


def test_states_are_those_that_a_start_would_give(make_array, folder):
    array = make_array(**{**SMALL, "code": "rs:data=2,checks=2", "disks": 4}).create().serve()
    array.fail(1)
    array.run("replace", 3, folder / "new.img", "--wait")
    tank = found(folder)["tank"]
    assert (tank["state"], tank["tolerates"], tank["clean"]) == ("degraded", 1, False)
    assert states(tank) == [(0, "online"), (1, "stale"), (2, "online"), (3, "online"), (None, "former")]
    array.stop()
    listed = tomllib.loads(kirkman("scan", folder, "--config", "tank").stdout)["array"]["disks"]
    assert listed == [str(folder / name) for name in ("d0.img", "d1.img", "d2.img", "new.img")]

    write_partition_table(array.disk(2))
    tank = found(folder)["tank"]
    assert (2, "buried") in states(tank) and tank["missing"] == [{"index": 2, "path": str(array.disk(2))}]
    assert (tank["state"], tank["tolerates"]) == ("degraded", 0)
    assert found(array.disk(0), array.disk(1))["tank"]["state"] == "failed"
    text = kirkman("scan", folder).stdout
    assert f"missing     was {array.disk(2)}\n" in text and max(map(len, text.splitlines())) <= 80


def test_half_of_a_mirror_needs_force_and_a_distributed_spare_counts(make_array):
    mirror = make_array(**{**SMALL, "code": "mirror", "disks": 2}).create()
    assert "--force" in found(mirror.disk(0))["tank"]["reason"]
    array = make_array(**{**SMALL, "disks": 6}, placement="declustered", distributed_spares=1)
    array.create().serve().run("fail", 0, "--wait")
    array.stop()
    assert found(*map(array.disk, range(2, 6)))["tank"]["state"] == "degraded"


def test_a_config_is_refused_when_the_disks_leave_doubt(make_array, folder):
    first, second = make_array(**SMALL).create(), make_array(**SMALL).create()
    uuids = [each["uuid"] for each in kirkman_json("scan", first.folder, second.folder)["arrays"]]
    refusal = kirkman("scan", first.folder, second.folder, "--config", "tank", expect=1)
    assert len(uuids) == 2 and all(uuid in refusal.stderr for uuid in uuids) and not refusal.stdout
    assert "these disks hold tank\n" in kirkman("scan", folder, "--config", "tnak", expect=1).stderr
    shutil.copy(first.disk(1), folder / "copy.img")
    assert states(found(folder)["tank"]) == [(0, "online"), (1, "duplicate"), (1, "duplicate"), (2, "online")]
    assert "more than one disk" in kirkman("scan", folder, "--config", "tank", expect=1).stderr


def test_what_cannot_be_read_is_reported_and_holds_nothing_up(make_array, make_server, folder):
    servers = [make_server(size=16 * MIB) for _ in range(3)]
    array = make_array(**{**SMALL, "disks": [server.uri for server in servers]}).create()
    servers[2].pause()
    run("mkfifo", folder / "pipe")
    strays = [folder / "absent", folder / "none*", folder / "pipe"]
    report = kirkman_json("scan", *array.settings["array"]["disks"], *strays, "--timeout", "3s")
    assert report["arrays"][0]["state"] == "degraded"
    assert [each["path"] for each in report["unread"]] == [servers[2].uri, *map(str, strays)]
    assert "absent" in kirkman("scan", folder / "absent", expect=1).stderr
    (folder / "empty").mkdir()
    assert kirkman("scan", folder / "empty").stdout == "No array was found on 0 disks.\n"
    assert "limit of 4096" in kirkman("scan", folder / "d{0..5000}", expect=1).stderr


def test_the_default_is_every_block_device_under_its_stable_name(make_array, make_loop, folder):
    loops = [make_loop(size=16 * MIB) for _ in range(4)]
    make_array(**{**SMALL, "disks": [loop.path for loop in loops[:3]]}).create()
    shelf = Shelf(folder, loops)
    shelf.describe(loops[0], ["wwn-0x50", "ata-Acme_S0"], ID_MODEL_ENC=r"Acme\x20\x1b[2J\x20\x20",
                   ID_MODEL="Acme_", ID_SERIAL_SHORT="S0")
    shelf.describe(loops[1], ["wwn-0x51"], ID_MODEL="Sas", ID_SCSI_SERIAL="S1", ID_SERIAL_SHORT="51")

    def scan(*arguments):
        return run(*shelf.wrapper, binary(), "scan", *arguments).stdout

    report = json.loads(scan("--json"))
    assert report["unread"] == []
    assert [(disk["model"], disk["serial"]) for disk in report["arrays"][0]["disks"]] == [
        ("Acme \x1b[2J", "S0"), ("Sas", "S1"), (None, None)]
    assert "Acme \\x1b[2J  serial S0\n" in scan()
    assert tomllib.loads(scan("--config", "tank"))["array"]["disks"] == [
        "/dev/disk/by-id/ata-Acme_S0", "/dev/disk/by-id/wwn-0x51", str(loops[2].path)]


def test_two_paths_to_one_disk_are_no_copy(make_array, make_loop, cleanup, folder):
    loops = [make_loop(size=16 * MIB) for _ in range(3)]
    make_array(**{**SMALL, "disks": [loop.path for loop in loops]}).create()
    twin = LoopDevice(loops[0].backing)
    cleanup.callback(twin.detach)
    shelf = Shelf(folder, [*loops, twin])
    for loop in (loops[0], twin):
        shelf.describe(loop, ID_SERIAL_SHORT="S0")
    report = json.loads(run(*shelf.wrapper, binary(), "scan", "--config", "tank", "--json").stdout)
    assert len(tomllib.loads(report["config"])["array"]["disks"]) == 3


def test_udev_is_told_the_array_and_the_slot_of_members_only(make_array, folder):
    array = make_array(**SMALL, name="a b/$c").create().serve()
    array.run("replace", 0, folder / "new.img", "--wait")
    told = dict(line.split("=", 1) for line in kirkman("examine", "--udev", array.disk(2)).stdout.split())
    assert told.items() >= {
        "ID_FS_TYPE": "kirkman_raid_member", "ID_FS_USAGE": "raid", "ID_FS_UUID": array.status()["uuid"],
        "ID_FS_LABEL": "a_b__c:2", "ID_FS_LABEL_ENC": r"a\x20b\x2f\x24c:2", "KIRKMAN_SLOT": "2"}.items()
    assert kirkman("examine", "--udev", array.disk(0)).stdout == ""


def test_list_has_a_line_for_each_config_whatever_its_state(make_array, folder, monkeypatch):
    installed = folder / "etc"
    monkeypatch.setenv("KIRKMAN_CONFIG_DIR", str(installed))
    assert kirkman_json("list") == {"arrays": []} and "No array" in kirkman("list").stdout
    installed.mkdir()
    arrays = {name: make_array(**SMALL, name=name) for name in ("tank", "pond", "idle")}
    for name, array in arrays.items():
        (installed / f"{name}.toml").symlink_to(array.config)
    (installed / "typo.toml").write_text("[aray]")
    (installed / "tank.toml.bak").touch()
    arrays["tank"].create().serve()
    arrays["pond"].create().serve().fail(0)
    assert {each["name"]: each["state"] for each in kirkman_json("list")["arrays"]} == {
        "idle": "stopped", "pond": "degraded", "tank": "healthy", "typo": "invalid"}
    result = kirkman("list")
    lines = [line.split() for line in result.stdout.splitlines()[1:]]
    assert [line[:2] + line[4:] for line in lines] == [
        ["idle", "stopped"], ["pond", "degraded", "2/3", "0", "0"], ["tank", "healthy", "3/3", "1", "0"],
        ["typo", "invalid"]]
    assert "typo.toml:1" in result.stderr
