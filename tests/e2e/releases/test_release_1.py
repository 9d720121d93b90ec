"""Arrays go back and forth between release 1's own binary and this one. `run` builds the first."""

import os
from contextlib import contextmanager

import pytest

from harness import MIB, SMALL, Model, kirkman

LAYOUTS = {
    "parity": SMALL,
    "affine": dict(code="affine:q=3,n=2", disks=21, file_size="16MiB"),
    "declustered": dict(code="rs:data=2,checks=2", disks=8, placement="declustered", file_size="16MiB"),
}


@pytest.fixture
def release_1(monkeypatch):
    """Inside `with release_1():`, commands and new daemons are release 1's."""
    assert "KIRKMAN_1" in os.environ, "start these with tests/e2e/releases/run"

    @contextmanager
    def use():
        with monkeypatch.context() as patch:
            patch.setenv("KIRKMAN", os.environ["KIRKMAN_1"])
            yield

    with use():
        assert "upgrade" not in kirkman("--help").stdout, "KIRKMAN_1 is of a later release"
    return use


def contents(array):
    return [path.read_bytes() for path in sorted(array.folder.glob("d*.img"))]


def work_and_stop(array, model):
    model.check()
    model.churn(150)
    model.verify()
    assert array.status()["state"] == "healthy"
    array.stop()


def assert_refused(array, *options):
    before = contents(array)
    assert "flush-log" in array.run("serve", *options, expect=1).stderr
    assert contents(array) == before


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("maker", ["release 1", "create --compatible"])
def test_both_releases_take_turns_until_the_upgrade(make_array, release_1, layout, maker):
    array = make_array(**LAYOUTS[layout])
    if maker == "release 1":
        with release_1():
            array.create()
    else:
        array.create("--compatible")
    model = Model(array.serve(), 8 * MIB)
    work_and_stop(array, model)
    for _ in range(2):
        with release_1():
            work_and_stop(array.serve(), model)
        assert array.serve().status()["upgrades"]
        work_and_stop(array, model)

    assert array.json("upgrade")["upgraded"]
    with release_1():
        assert_refused(array)
        assert_refused(array, "--force")
        assert_refused(array, "--read-only")
    work_and_stop(array.serve(), model)


def test_release_1_refuses_a_new_array_by_name(make_array, release_1):
    array = make_array(**SMALL).create()
    with release_1():
        assert_refused(array)


def test_an_upgrade_finishes_the_writes_of_a_killed_release_1(make_array, release_1):
    array = make_array(**SMALL)
    with release_1():
        model = Model(array.create().serve())
        model.churn(100)
        model.write(4096, 8192)
        array.kill()
    assert array.json("upgrade")["upgraded"]
    array.serve()
    model.verify()


def test_release_1_finishes_a_rebuild_that_this_one_paused(make_array, release_1):
    array = make_array(**SMALL, rebuild_limit="64KiB")
    with release_1():
        array.create()
    model = Model(array.serve())
    model.fill()
    array.run("replace", 1, array.folder / "d3.img")
    assert array.json("pause")["state"] == "rebuilding"
    array.stop()
    array.settings["array"].update(rebuild_limit=None, disks=["d*.img"])
    array.write_config()
    with release_1():
        array.serve().run("wait")
        array.fail(0)
        model.check()
        array.stop()
    assert array.json("history")["history"] == []
    assert not any(task["paused"] for task in array.serve().status()["tasks"].values())


def test_a_daemon_of_release_1_must_be_restarted_for_an_upgrade(make_array, release_1):
    array = make_array(**SMALL)
    with release_1():
        array.create().serve()
    assert array.run("status").stdout.startswith("tank: healthy")
    for options in ([], ["--dry-run"]):
        assert "restart it" in array.run("upgrade", *options, expect=1).stderr
    array.restart()
    assert array.json("upgrade")["upgraded"]
