"""`upgrade`, and that nothing else takes an array beyond what release 1 can open."""

import struct
import threading

import pytest

from harness import MIB, SMALL, Model, kirkman_json


def incompatible_flags(array):
    """Of both labels of every member: what release 1 goes by."""
    flags = set()
    for path in array.folder.glob("d*.img"):
        with path.open("rb") as member:
            for start in (0, path.stat().st_size - MIB):
                member.seek(start + 24)
                flags |= set(struct.unpack("<Q", member.read(8)))
    return flags


def contents(array):
    return [path.read_bytes() for path in sorted(array.folder.glob("d*.img"))]


@pytest.fixture
def old(make_array):
    return make_array(**SMALL).create("--compatible")


def test_a_new_array_has_nothing_to_gain(make_array):
    array = make_array(**SMALL).create()
    assert 0 not in incompatible_flags(array)
    before = contents(array)
    assert "has every feature" in array.run("upgrade").stdout and contents(array) == before
    status = array.serve().status()
    assert "flush-log" in status["features"] and status["upgrades"] == []
    assert "upgrade" not in array.run("status").stdout
    outcome = array.json("upgrade")
    assert outcome == {"name": "tank", "upgraded": False, "upgrades": [], "features": status["features"]}


def test_ordinary_use_leaves_an_old_array_open_to_release_1(old):
    model = Model(old.serve())
    model.churn(100)
    old.run("replace", 1, old.folder / "d3.img", "--wait")
    old.kill()
    old.serve()
    model.verify()
    old.stop()
    assert incompatible_flags(old) == {0}


def test_status_and_a_dry_run_say_what_an_upgrade_would_bring(old):
    before = contents(old)
    stopped = old.json("upgrade", "--dry-run")
    assert contents(old) == before
    assert {"name": "flush-log", "brings": "a flush does not wait for reads"} in stopped["upgrades"]
    assert not stopped["upgraded"] and "flush-log" not in stopped["features"]
    assert kirkman_json("examine", old.disk(0))["upgrades"] == stopped["upgrades"]

    old.serve()
    assert old.json("upgrade", "--dry-run") == stopped
    assert old.status()["upgrades"] == stopped["upgrades"]
    text = old.run("status").stdout
    assert "kirkman upgrade" in text and "flush-log: a flush does not wait for reads" in text
    assert incompatible_flags(old) == {0}


@pytest.mark.smoke
def test_a_running_array_is_upgraded_under_load_and_stays_so(old):
    model = Model(old.serve())
    outcomes = []
    command = threading.Thread(target=lambda: outcomes.append(old.json("upgrade")))
    model.churn(50)
    command.start()
    while command.is_alive():
        model.churn(10)
    assert outcomes[0]["upgraded"] and "flush-log" in outcomes[0]["features"]
    assert '"upgraded"' in old.run("events", "--no-follow").stdout
    old.kill()
    assert 0 not in incompatible_flags(old)
    assert old.serve().status()["upgrades"] == []
    model.verify()


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_a_stopped_array_is_upgraded_and_left_stopped(old, ending):
    model = Model(old.serve())
    model.churn(50)
    model.write(0, 4096)
    getattr(old, ending)()
    assert "flush-log" in old.run("upgrade").stdout
    assert 0 not in incompatible_flags(old)
    assert kirkman_json("examine", old.disk(0))["clean"] and not old.control_socket.exists()
    assert old.serve().status()["upgrades"] == []
    model.verify()


def test_a_member_that_misses_the_upgrade_catches_up_and_no_hot_spare_is_spent(make_array, folder):
    spare = folder / "spare.img"
    spare.write_bytes(bytes(16 * MIB))
    array = make_array(**SMALL, spares=[spare.name], spare_delay="0s").create("--compatible")
    array.disk(2).rename(folder / "away")
    assert "without 1 of its members" in array.run("upgrade").stderr
    assert not any(spare.read_bytes()[:MIB])
    (folder / "away").rename(array.disk(2))
    array.serve().wait_for_state("healthy")
    array.stop()
    assert 0 not in incompatible_flags(array)


def test_an_array_that_cannot_be_written_is_not_upgraded(old, folder):
    old.serve("--read-only")
    assert "read-only" in old.run("upgrade", expect=1).stderr
    old.stop()
    for index in (1, 2):
        old.disk(index).rename(folder / f"away{index}")
    assert "more than half" in old.run("upgrade", expect=1).stderr
    assert incompatible_flags(old) == {0}


def test_what_is_not_an_array_is_not_upgraded(make_array):
    assert "no member of tank was found" in make_array(**SMALL).run("upgrade", expect=1).stderr


def test_a_code_that_release_1_lacks_cannot_be_compatible(make_array):
    array = make_array("lrc:data=4,groups=2,global=2", 8, file_size="8MiB")
    assert "release 1 has no code like" in array.run("create", "--compatible", expect=1).stderr
    assert not array.disk(0).exists()
