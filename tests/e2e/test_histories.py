"""Disks that carry a label of the array, but must not be taken for its members."""

import shutil

import pytest

from harness import MIB, SMALL, kirkman, run
from harness.failures import events, filled, status, wait_until_healthy


def hide(*paths):
    for path in paths:
        path.rename(path.with_suffix(".away"))


def bring_back(*paths):
    for path in paths:
        path.with_suffix(".away").rename(path)


def contents(*paths):
    return [path.read_bytes() for path in paths]


def test_replaced_disks_cannot_start_the_array_as_it_was(make_array, folder):
    array = make_array(**SMALL, rebuild_limit="4MiB").create().serve()
    model = filled(array, 4 * MIB)
    new = [folder / "new0.img", folder / "new1.img"]
    for disk, path in enumerate(new):
        array.run("replace", disk, path)
    array.run("wait")
    model.fill()
    array.stop()

    hide(*new, array.disk(2))
    assert not array.spawn().started()
    bring_back(*new, array.disk(2))
    assert [disk["path"] for disk in status(array.serve())["disks"][:2]] == list(map(str, new))
    model.verify()


def test_a_former_member_that_was_given_a_filesystem_is_left_alone(make_array):
    array = make_array(**SMALL).create().serve()
    model = filled(array)
    array.stop()
    last_label = array.disk(1).read_bytes()[-MIB:]
    run("mkfs.ext4", "-q", "-F", "-b", 4096, "-E", "nodiscard", array.disk(1), "14M")
    before = contents(array.disk(1))
    assert before[0][-MIB:] == last_label

    array.serve()
    model.churn(50)
    assert array.disk_states() == ["online", "missing", "online"]
    assert any("ext4" in event["message"] for event in events(array) if event["type"] == "foreign-disk")
    array.stop()
    assert contents(array.disk(1)) == before


def test_a_disk_does_not_pass_for_its_last_partition(make_array):
    array = make_array(**SMALL).create().serve()
    model = filled(array)
    array.stop()
    whole_disk = bytes(4 * MIB) + array.disk(1).read_bytes()
    array.disk(1).write_bytes(whole_disk)

    array.serve()
    model.churn(50)
    assert array.disk_states() == ["online", "missing", "online"]
    array.stop()
    assert contents(array.disk(1)) == [whole_disk]


def split_mirror(make_array):
    """Disk 0 has run on alone, with the returned model. Then disk 1 was forced to start without it."""
    array = make_array(**{**SMALL, "code": "parity:n=1", "disks": 2}).create().serve()
    model = filled(array, MIB)
    array.fail(1)
    model.fill()
    array.stop()
    hide(array.disk(0))
    assert "--force" in array.run("serve", expect=1).stderr
    array.serve("--force").stop()
    bring_back(array.disk(0))
    return array, model


@pytest.mark.smoke
def test_a_forced_start_does_not_cost_the_other_half_its_writes(make_array):
    array, model = split_mirror(make_array)
    before = contents(array.disk(0), array.disk(1))
    refusal = array.run("serve", expect=1).stderr
    assert str(array.disk(0)) in refusal and "--force" in refusal and "kirkman wipe" in refusal
    assert contents(array.disk(0), array.disk(1)) == before

    kirkman("wipe", array.disk(1))
    array.serve().run("replace", 1, array.disk(1), "--wait")
    model.verify()


def test_the_other_half_is_kept_out_of_a_running_array(make_array):
    array, _ = split_mirror(make_array)
    before = contents(array.disk(0))
    hide(array.disk(0))
    array.serve()
    bring_back(array.disk(0))
    array.daemon.wait_for_log("holds writes that the others lack")
    assert status(array)["state"] == "degraded"
    array.stop()
    assert contents(array.disk(0)) == before


def test_a_half_that_wrote_nothing_rejoins_after_a_forced_start(make_array):
    array = make_array(**{**SMALL, "code": "parity:n=1", "disks": 2}).create().serve()
    model = filled(array, MIB)
    array.stop()
    hide(array.disk(0))
    array.serve("--force")
    model.fill()
    bring_back(array.disk(0))
    wait_until_healthy(array)
    array.fail(1)
    model.check()


def test_a_look_at_an_old_copy_leaves_the_stage_alone(make_array, folder):
    array = make_array(**SMALL).create().serve()
    model = filled(array, MIB)
    array.stop()
    shutil.copy(array.disk(0), folder / "old")
    array.serve()
    for disk in range(3):
        array.inject(disk, "hang")
    model.write(0, MIB)
    array.kill()

    members = [array.disk(disk) for disk in range(3)]
    hide(*members)
    (folder / "old").rename(members[0])
    array.serve("--read-only", "--force").stop(expect=None)
    bring_back(*members)
    array.serve()
    model.verify()


def test_a_forced_start_from_a_stale_disk_gives_way_to_the_later_ones(make_array):
    """Too few to work, it waits for more. Its label still calls it in sync."""
    array = make_array(**SMALL).create().serve()
    model = filled(array, MIB)
    array.fail(0)
    model.fill()
    array.stop()
    hide(array.disk(1), array.disk(2))
    array.serve("--force")
    before = contents(array.disk(0), array.disk(1).with_suffix(".away"))
    bring_back(array.disk(1))
    assert array.daemon.wait() == 1
    assert contents(array.disk(0), array.disk(1)) == before
    bring_back(array.disk(2))
    array.serve()
    model.check()
