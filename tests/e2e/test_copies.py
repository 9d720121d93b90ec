"""An array beside its copies: whose each disk is, and whose each stage."""

import json
import shutil
import signal
import time

import nbd
import pytest

from harness import MIB, SMALL, Array, LoopDevice, Model, kirkman, run
from harness.failures import SINGLE_THREADED, event_types, status, wait_until_healthy

FOUR = {**SMALL, "code": "parity:n=3", "disks": 4}
SIGNATURE = slice(48, 4096)  # of a stage's header; release 1 has none


def forget_daemons(array):
    """Before their logs go."""
    array.close()
    array.daemons.clear()


def delete(array):
    forget_daemons(array)
    shutil.rmtree(array.folder)


@pytest.fixture
def relocate(folder, cleanup):
    """Copies or moves an array's folder, and returns the array that is there."""

    def to(array, name, move=False):
        place = folder / name
        if move:
            forget_daemons(array)
        run(*(["mv"] if move else ["cp", "-a", "--sparse=always"]), array.folder, place)
        there = Array(place)
        there.settings = json.loads(json.dumps(array.settings, default=str))
        there.write_config()
        cleanup.callback(there.close)
        return there

    return to


@pytest.fixture
def make_original(folder, cleanup):
    def make(**settings):
        array = Array(folder / "original", **{**FOUR, **settings})
        cleanup.callback(array.close)
        return array.create().serve()

    return make


def written(array):
    model = Model(array, MIB)
    model.fill()
    return model


def follow(model, array):
    """A model of its own for a copy."""
    twin = Model(array, MIB, seed=2)
    twin.data[:] = model.data
    return twin


def contents(*paths):
    return {path: path.read_bytes() for path in paths}


def images(array):
    return contents(*array.folder.glob("*.img"))


def kill_with_a_write_staged(array, model):
    for disk in range(4):
        array.inject(disk, "hang")
    model.write(5000, 70000)
    array.kill()


def staged_in(place):
    return {**FOUR["cache"], "directory": place}


@pytest.mark.smoke
@pytest.mark.parametrize("replaced", [[1], [0, 1, 2, 3]])
def test_a_copy_uses_the_replacements_that_were_copied_with_it(make_original, relocate, replaced):
    original = make_original()
    model = written(original)
    for disk in replaced:
        original.run("replace", disk, original.folder / f"new{disk}.img", "--wait")
    original.stop()
    before = images(original)
    copy = relocate(original, "copy").serve()
    assert status(copy)["state"] == "healthy"
    follow(model, copy).churn(20)
    copy.stop()
    assert images(original) == before


@pytest.mark.parametrize("kind", ["file", "link", "server", "hot spare"])
def test_a_copy_never_takes_a_disk_that_was_left_behind(make_original, make_server, relocate, folder, kind):
    outside = folder / "outside.img"
    run("truncate", "-s", "16M", outside)
    original = make_original(disk_timeout="2s", spares=[outside] if kind == "hot spare" else None)
    model = written(original)
    name = outside
    if kind == "link":
        (name := original.folder / "link").symlink_to(outside)
    elif kind == "server":
        name = make_server(size=16 * MIB, **SINGLE_THREADED)
        outside, name = name.path, name.uri
    original.run("replace", 1, name, "--wait")
    original.stop()
    copy = relocate(original, "copy")
    original.serve()
    model.fill()
    original.stop()
    before = contents(outside)

    for _ in ("while the original is in its place", "and once it has gone"):
        copy.serve().run("online", 1, expect=None)
        assert "Kirkman label" in copy.run("replace", 1, name, expect=1).stderr
        written(copy)
        assert copy.disk_states()[1] == "missing"
        copy.stop()
        for image in original.folder.glob("*.img"):
            image.unlink()
    assert contents(outside) == before


@pytest.mark.parametrize("place", ["original", "."])
def test_a_moved_array_keeps_its_replacement(make_original, relocate, folder, place):
    original = make_original()
    model = written(original)
    original.run("replace", 1, folder / place / "new.img", "--wait")
    original.stop()
    model.array = relocate(original, "moved", move=True).serve()
    assert status(model.array)["state"] == "healthy"
    model.verify()


def test_a_copy_whose_original_is_gone_takes_a_disk_once_it_is_listed(make_original, relocate, folder):
    original = make_original()
    model = written(original)
    original.run("replace", 1, folder / "outside.img", "--wait")
    original.stop()
    model.array = copy = relocate(original, "copy")
    delete(original)
    before = contents(folder / "outside.img")
    copy.serve().stop()
    assert "add it to `disks`" in copy.daemon.log and contents(folder / "outside.img") == before

    copy.settings["array"]["disks"].append(folder / "outside.img")
    copy.write_config()
    wait_until_healthy(copy.serve())
    model.verify()


def test_a_copy_that_lists_a_disk_of_the_original_is_refused(make_original, relocate, folder):
    original = make_original(disks=["d0.img", "d1.img", "d2.img", folder / "shared.img"])
    original.stop()
    before = contents(folder / "shared.img")
    copy = relocate(original, "copy")
    assert "shared.img belongs to the array" in copy.run("serve", "--force", expect=1).stderr
    assert contents(folder / "shared.img") == before


def test_a_disk_of_a_copy_that_has_run_is_not_rebuilt(make_original, relocate):
    original = make_original()
    model = written(original)
    original.stop()
    copy = relocate(original, "copy")
    written(copy.serve())
    copy.stop()
    original.serve().stop()
    original.disk(1).unlink()
    original.serve()
    copy.disk(1).rename(original.disk(1))
    before = contents(original.disk(1))
    original.daemon.wait_for_log("has been run apart")
    original.run("replace", 1, original.disk(1), expect=1)
    model.check()
    original.stop()
    refusal = original.run("serve", expect=1).stderr
    assert "has been run apart" in refusal and str(original.disk(1)) in refusal
    assert contents(original.disk(1)) == before


def test_a_list_that_takes_in_a_whole_copy_is_refused(make_original, relocate):
    original = make_original()
    original.stop()
    copy = relocate(original, "copy")
    original.serve().stop()
    copy.serve().restart()
    copy.stop()
    original.settings["array"]["disks"] = [f"{original.folder.parent}/*/d?.img"]
    original.write_config()
    assert "has been run apart" in original.run("serve", expect=1).stderr


@pytest.mark.parametrize("release_1", [False, True])
def test_a_stage_goes_with_the_disks_that_it_was_filled_for(make_original, relocate, folder, release_1):
    original = make_original(cache=staged_in(folder / "stages"))
    model = written(original)
    flushed = bytes(model.data)
    kill_with_a_write_staged(original, model)
    (stage,) = (folder / "stages").iterdir()
    if release_1:
        with stage.open("r+b") as file:
            file.seek(SIGNATURE.start)
            file.write(bytes(SIGNATURE.stop - SIGNATURE.start))
    copy = relocate(original, "copy").serve()
    assert f"{stage} holds unflushed writes" in copy.daemon.log
    twin = follow(model, copy)
    twin.data[:] = flushed
    twin.check()
    kill_with_a_write_staged(copy, twin)

    model.array = relocate(original, "moved", move=True).serve()
    model.verify()
    copy.serve()
    twin.verify()
    for array in (copy, model.array):
        array.stop()
    assert not list((folder / "stages").iterdir())


def test_a_stage_in_a_default_place_is_found_after_a_move(make_original, relocate):
    original = make_original(cache=staged_in(None))
    model = written(original)
    kill_with_a_write_staged(original, model)
    model.array = relocate(original, "moved", move=True).serve()
    model.verify()


def test_a_stage_that_was_copied_with_the_disks_is_carried_on(make_original, relocate):
    original = make_original()
    model = written(original)
    kill_with_a_write_staged(original, model)
    follow(model, relocate(original, "copy").serve()).verify()


def test_a_stage_of_unknown_ownership_waits_for_the_operator(make_original, relocate, folder):
    original = make_original(cache=staged_in(folder / "stages"))
    model = written(original)
    kill_with_a_write_staged(original, model)
    model.array = copy = relocate(original, "copy")
    delete(original)
    refusal = copy.run("serve", expect=1).stderr
    (stage,) = (folder / "stages").iterdir()
    adopted = stage.with_name(f"{stage.stem}-adopted.stage")
    assert str(stage) in refusal and adopted.name in refusal
    stage.rename(adopted)
    copy.serve()
    model.verify()
    assert not adopted.exists()


def test_a_stage_outlasts_a_start_of_another_history(make_original, folder):
    array = make_original()
    old = written(array)
    array.stop()
    backup = images(array)
    model = follow(old, array.serve())
    kill_with_a_write_staged(array, model)
    latest = images(array)
    for state, expected in ((backup, old), (latest, model)):
        for path, content in state.items():
            path.write_bytes(content)
        array.serve()
        expected.check()
        array.stop()
    assert not list(array.stage.iterdir())


def test_stages_that_nobody_will_claim_are_removed_or_named(make_original, make_array, folder):
    array = make_original(cache=staged_in(folder / "stages"))
    kill_with_a_write_staged(array, written(array))
    other_host = make_array(**{**FOUR, "disks": [array.disk(disk) for disk in range(4)]})
    other_host.serve().stop()
    array.serve()
    assert "no longer count" in array.daemon.log
    kill_with_a_write_staged(array, written(array))
    (stage,) = (folder / "stages").iterdir()
    array.create("--force").serve()
    assert f"{stage} holds unflushed writes" in array.daemon.log and stage.exists()


def test_a_stage_of_another_user_is_not_passed_over(make_original):
    array = make_original()
    kill_with_a_write_staged(array, written(array))
    shutil.chown(*array.stage.iterdir(), user=65534)
    assert "as the file's owner" in array.run("serve", expect=1).stderr


def test_a_read_only_daemon_serves_the_stage_and_changes_nothing(make_original):
    array = make_original()
    model = written(array)
    kill_with_a_write_staged(array, model)
    before = contents(*array.stage.iterdir())
    array.serve("--read-only")
    model.check()
    assert contents(*array.stage.iterdir()) == before
    array.stop()
    assert contents(*array.stage.iterdir()) == before


@pytest.fixture
def remote(make_server):
    uris = [make_server(size=16 * MIB, **SINGLE_THREADED).uri for _ in range(3)]
    return {**SMALL, "disks": uris, "disk_timeout": "2s"}


def test_a_read_only_daemon_stops_when_a_writer_has_come(make_array, remote):
    writer = make_array(**remote).create()
    reader = make_array(**remote).serve("--read-only")
    client = reader.connect()
    assert client.pread(4096, 0) == bytes(4096)
    written(writer.serve())
    with pytest.raises(nbd.Error):
        client.pread(4096, 0)
    assert reader.daemon.wait() == 1 and "taken the array over" in reader.daemon.log


def test_a_forced_look_leaves_a_paused_owner_its_stage(make_array, remote):
    owner = make_array(**remote).create().serve()
    (stage,) = owner.stage.iterdir()
    inode = stage.stat().st_ino
    owner.daemon.send_signal(signal.SIGSTOP)
    looker = make_array(**{**remote, "cache": staged_in(owner.stage)})
    looker.run("serve", "--read-only", "--force", "--run", "true")
    owner.daemon.send_signal(signal.SIGCONT)
    assert [path.stat().st_ino for path in owner.stage.iterdir()] == [inode]


def test_a_copy_of_a_running_daemons_stage_does_not_make_its_lease_ours(make_original, relocate, remote):
    original = make_original(**remote)
    copy = relocate(original, "copy")
    for socket in copy.folder.glob("*.sock"):
        socket.unlink()
    assert "in use" in copy.run("serve", expect=1).stderr
    written(original).verify()


def test_two_paths_to_one_disk(make_array, make_server, folder):
    """Two servers for one file."""
    uris = [make_server(size=16 * MIB).uri for _ in range(8)]
    (folder / "remote8.img").symlink_to(folder / "remote7.img")
    second = make_server().uri
    array = make_array(**{**SMALL, "disks": [uris[0], uris[7], second]})
    assert "two paths to one disk" in array.run("create", expect=1).stderr
    kirkman("examine", uris[0], expect=1)

    array = make_array(**{**SMALL, "code": "full:k=2,c=4,data=2", "disks": uris[:6]}).create().serve()
    assert "two paths to one disk" in array.run("grow", uris[7], second, expect=1).stderr
    array.run("replace", 0, uris[7], "--wait")
    assert "is member 0" in array.run("replace", 1, second, "--force", expect=1).stderr
    array.stop()
    array.settings["array"]["disks"] += [uris[7], second]
    array.write_config()
    refusal = array.run("serve", expect=1).stderr
    assert "two paths to member 0" in refusal and "wipe" not in refusal


def test_a_member_does_not_rejoin_by_a_second_path_while_the_first_has_writes(make_original, cleanup):
    array = make_original(disk_timeout="1s")
    array.settings["array"]["disks"].append("second-path*")
    array.write_config()
    array.restart()
    model = Model(array, MIB)
    array.inject(0, "hang")
    model.fill()
    device = LoopDevice(array.disk(0))
    cleanup.callback(device.detach)
    (array.folder / "second-path").symlink_to(device.path)
    time.sleep(2.5)  # several searches
    assert "member-rebuilding" not in event_types(array)
    array.inject(0, "clear")
    wait_until_healthy(array)
    model.verify()
    array.stop()
