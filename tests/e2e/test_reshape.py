"""Any change of layout, online, on a full array."""

import hashlib
import time

import pytest

from harness import KIB, MIB, Model, wait_for

SETTINGS = dict(file_size="12MiB", chunk_size="16KiB", spare_delay="1h")


def full(make_array, code="rs:data=6,checks=2", disks=8, **settings):
    array = make_array(code, disks, **{**SETTINGS, **settings})
    model = Model(array.create().serve())
    model.fill()
    return array, model


def new_disks(array, count):
    return [array.folder / f"new{index}.img" for index in range(count)]


def progress(array):
    return array.status()["tasks"]["reshape"]


def fingerprint(array):
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in array.folder.glob("*.img")}


def set_limit(array, limit):
    array.settings["array"]["rebuild_limit"] = limit
    array.write_config()


@pytest.mark.smoke
def test_reed_solomon_on_8_becomes_the_affine_plane_on_21_under_load(make_array):
    array, model = full(make_array)
    array.run("reshape", "--code", "affine:q=3,n=2", "--add", *new_disks(array, 13))
    while progress(array)["active"]:
        model.churn(5)
    status = array.status()
    assert (status["code"], status["members"], status["tolerates"]) == ("affine:q=3,n=2", 21, 3)
    assert status["size"] >= 1.95 * model.size and len(status["zones"]) == 1
    assert array.connect().pread(MIB, status["size"] - MIB) == bytes(MIB)
    array.restart()
    assert "reshaped" in array.daemon.log
    array.run("check")
    model.verify()
    array.fail(0, 8, 20)
    model.check()


@pytest.mark.parametrize("code, placement, added, tolerates", [
    (None, "rotated", 0, 2),
    (None, None, 1, 2),
    ("rs:data=6,checks=3", None, 1, 3),
    ("lrc:data=6,groups=2,global=2", "rotated", 2, 3),
    ("grid:rows=2,cols=3,global=1", None, 4, 3),
    ("rs:data=4,checks=2", "declustered", 3, 2),
])
def test_a_full_array_takes_any_layout(make_array, code, placement, added, tolerates):
    array, model = full(make_array)
    model.write(MIB, 8 * MIB)  # moves extents about
    flags = (["--code", code] if code else []) + (["--placement", placement] if placement else [])
    status = array.json("reshape", *flags, *(["--add", *new_disks(array, added)] if added else []), "--wait")
    assert status["code"] == (code or f"rs:data={6 + added},checks=2")
    assert (status["placement"], status["tolerates"]) == (placement or "fixed", tolerates)
    assert status["size"] >= model.size
    model.verify()
    array.fail(*range(tolerates))
    model.check()


def test_an_array_that_has_grown_is_reshaped_into_whole_rows(make_array):
    array = make_array("affine:q=3,n=2,data=3", 12, **SETTINGS).create().serve()
    array.run("grow", array.folder / "more.img")
    model = Model(array)
    model.fill()
    array.run("reshape", "--code", "rs:data=10,checks=3", "--wait")
    model.verify()


def test_disks_are_removed_after_a_shrink_over_zeroes(make_array):
    array, model = full(make_array)
    refusal = array.run("reshape", "--remove", 0, 1, expect=1).stderr
    size = int(refusal.split("--size")[1].split()[0])
    assert f"--size {model.size}" in array.run("reshape", "--remove", 0, 1, "--size", size, expect=1).stderr
    model.zero(size, model.size - size)
    old_client = array.connect()
    status = array.json("reshape", "--remove", 0, array.disk(1), "--size", size, "--wait")
    assert (status["size"], status["code"], status["tolerates"]) == (size, "rs:data=4,checks=2", 2)
    assert [disk["path"] for disk in status["disks"]] == [str(array.disk(i)) for i in range(2, 8)]
    with pytest.raises(Exception, match="No space"):
        old_client.pwrite(b"x", size)

    array.restart()
    array.stop()
    array.disk(0).unlink()
    array.disk(1).unlink()
    assert array.serve().status()["state"] == "healthy"
    model.size = size
    model.verify()


def test_a_dead_disk_is_removed(make_array):
    array, model = full(make_array)
    array.fail(3)
    status = array.json("reshape", "--remove", 3, "--add", *new_disks(array, 1), "--wait")
    assert (status["state"], status["members"]) == ("healthy", 8)
    model.verify()


def test_it_obeys_the_limit_resumes_after_crashes_and_yields_to_a_rebuild(make_array):
    array, model = full(make_array, rebuild_limit="8MiB")
    began = time.monotonic()
    array.run("reshape", "--add", *new_disks(array, 2))
    wait_for(lambda: progress(array)["written_bytes"] > 4 * MIB, "some progress")
    assert progress(array)["written_bytes"] <= 8 * MIB * (time.monotonic() - began) + 3 * MIB
    assert [zone["state"] for zone in array.status()["zones"]] == ["leaving", "coming"]
    done = 0
    for _ in range(3):
        model.churn(20)
        wait_for(lambda: progress(array)["done"] > done, "more progress")
        done = progress(array)["done"]
        array.kill()
        assert progress(array.serve())["done"] >= done and array.status()["tolerates"] == 2

    array.fail(2, 9)
    model.churn(20)
    done = progress(array)["done"]
    wait_for(lambda: progress(array)["done"] > done, "progress without two disks")
    array.run("pause", "reshape")
    model.fill()
    set_limit(array, "16KiB")  # the disk takes minutes to catch up
    array.restart()
    array.run("online", 2)
    array.run("resume", "reshape")
    done = progress(array)["done"]
    model.check()
    assert array.status()["tasks"]["rebuild"]["active"]
    assert progress(array)["paused"] and progress(array)["done"] == done

    set_limit(array, None)
    array.restart()
    array.run("online", 9)
    assert array.json("wait")["code"] == "rs:data=8,checks=2"
    model.verify()


def test_unwritten_space_is_skipped(make_array):
    array = make_array("rs:data=2,checks=2", 4, file_size="1TiB").create().serve()
    client = array.connect()
    client.pwrite(b"middle" * 1000, client.get_size() // 2)
    status = array.json("reshape", "--placement", "rotated", "--wait")
    assert sum(disk["read_bytes"] + disk["write_bytes"] for disk in status["disks"]) < 200 * MIB
    assert client.pread(6000, client.get_size() // 2) == b"middle" * 1000


def test_a_dry_run_and_a_refusal_write_nothing(make_array):
    array, model = full(make_array)
    array.restart()
    array.run("clear")  # saves the start in the history
    before = fingerprint(array)
    plan = array.json("reshape", "--code", "affine:q=3,n=2", "--add", *new_disks(array, 13), "--dry-run")
    assert (plan["before"]["tolerates"], plan["after"]["tolerates"]) == (2, 3)
    assert plan["before"]["size"] == model.size == plan["move_bytes"] < plan["after"]["size"]
    assert 0 < plan["after"]["annual_loss"] < 1
    assert "After" in array.run("reshape", "--placement", "rotated", "--dry-run").stdout
    assert "nothing to change" in array.run("reshape", "--code", "rs:data=6,checks=2").stdout
    for flags, remedy in [(["--code", "affine:q=3,n=2"], "list 21 disks"),
                          (["--code", "rs:data=5,checks=3"], "--size"),
                          (["--code", "nonsense"], "nonsense"),
                          (["--placement", "diagonal"], "declustered"),
                          (["--remove", "8"], "0 to 7"),
                          (["--remove", *range(7)], "two disks"),
                          (["--add", array.disk(0)], "not in the array"),
                          (["--size", "1GiB"], "--size")]:
        assert remedy in " ".join(array.run("reshape", *flags, expect=1).stderr.split()), flags
    assert fingerprint(array) == before


def test_an_array_of_release_1_needs_the_upgrade(make_array):
    array = make_array("rs:data=6,checks=2", 8, **SETTINGS).create("--compatible").serve()
    model = Model(array)
    model.fill()
    assert "kirkman upgrade" in array.run("reshape", "--placement", "rotated", expect=1).stderr
    array.run("upgrade")
    assert array.json("reshape", "--placement", "rotated", "--wait")["placement"] == "rotated"
    model.verify()


def test_it_waits_at_a_block_that_cannot_be_read_until_that_is_overwritten(make_array):
    array, model = full(make_array, "parity:n=2", 3)
    offset = model.size // 2 // (32 * KIB) * 32 * KIB
    array.restart()
    location = array.json("locate", offset)
    for place in (location["data"], *location["checks"]):
        array.inject(place["disk"], "corrupt", offset=place["offset"], length=4 * KIB)
    assert "cannot be read" in array.run("reshape", "--add", *new_disks(array, 1), "--wait", expect=1).stderr
    assert array.status()["lost_ranges"] == [{"offset": offset, "length": 4 * KIB}]
    model.write(offset, 4 * KIB, fua=True)
    assert array.json("reshape", "--wait")["code"] == "parity:n=3"
    model.check()


@pytest.mark.parametrize("disks", [17, 22, 24])
def test_what_auto_makes_can_grow(make_array, disks):
    array = make_array("auto", disks, file_size="64MiB").create().serve()
    model = Model(array, 4 * MIB)
    model.fill()
    size = array.status()["size"]
    array.run("grow", array.folder / "a.img")
    reply = array.request({"command": "grow", "paths": [str(array.folder / "b.img")]})
    assert reply.get("size", 0) > size, reply
    assert array.status()["members"] == disks + 2
    array.restart()
    model.verify()
