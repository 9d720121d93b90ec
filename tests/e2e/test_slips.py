"""A slip is caught before it costs data, can be undone, and gets no advice that would destroy data."""

import gzip
import io
import os
import pty
import random
import tarfile
from contextlib import suppress

import pytest

from harness import MIB, SMALL, kirkman, kirkman_json, overwrite, run, wait_for
from harness.failures import event_types, filled, status, wait_for_progress, wait_until_healthy
from harness.members import make_sparse, write_partition_table

QUESTION = "Go ahead? [y/N]"
WIDE = {**SMALL, "code": "rs:data=2,checks=2", "disks": 4}


def at_terminal(answer, *words, **options):
    """The exit status, and all that was printed. The answer is typed ahead, and read only if asked for."""
    ours, theirs = pty.openpty()
    os.write(ours, answer.encode() + b"\n")
    result = kirkman(*words, stdin=theirs, expect=None, **options)
    os.close(theirs)
    shown = b""
    with suppress(OSError):
        while part := os.read(ours, 4096):
            shown += part
    os.close(ours)
    return result.returncode, shown.decode() + result.stderr


def assert_asks(*words, about, **options):
    code, shown = at_terminal("n", *words, **options)
    assert (code, QUESTION in shown, about in shown) == (1, True, True), shown
    return shown


def assert_does_not_ask(*words, **options):
    code, shown = at_terminal("n", *words, **options)
    assert code == 0 and QUESTION not in shown, shown


def slowly_replacing(make_array, member=2, out=()):
    """The array, its model and the new disk. `finish` lets the rebuild end."""
    array = make_array(**WIDE, rebuild_limit="64KiB").create().serve()
    model = filled(array)
    array.fail(*out)
    new = array.folder / "new.img"
    array.run("replace", member, new)
    return array, model, new


def finish(array):
    array.settings["array"]["rebuild_limit"] = None
    array.write_config()
    array.restart()
    wait_until_healthy(array)


def paths(array):
    return [disk["path"] for disk in status(array)["disks"]]


@pytest.mark.smoke
def test_a_fatal_fail_asks_a_person_and_warns_a_script(make_array):
    array = make_array(**SMALL).create().serve()
    assert_does_not_ask("fail", array.config, 0)
    assert_does_not_ask("fail", array.config, 0)
    assert_asks("fail", array.config, array.disk(1), about="cannot do without disk 1")
    assert at_terminal("", "fail", array.config, 1)[0] == 1
    assert status(array)["state"] == "degraded"
    for way in (lambda: at_terminal("y", "fail", array.config, 1)[1],
                lambda: at_terminal("n", "fail", array.config, 1, "--yes")[1],
                lambda: array.run("fail", 1).stderr):
        assert "warning: the array cannot do without" in way()
        assert status(array)["state"] == "failed"
        array.run("online", 1)
        array.wait_for_state("degraded")


def test_a_path_names_one_disk_of_a_replacement(make_array):
    array, model, new = slowly_replacing(make_array, out=[0, 1])
    assert_does_not_ask("fail", array.config, new)
    now = status(array)
    assert (now["state"], now["disks"][2]["state"], now["disks"][2]["successor"]) == (
        "degraded", "online", str(new))
    assert [warning["kind"] for warning in now["warnings"]] == ["replacement-stalled"]
    model.verify()
    array.run("online", array.disk(2))
    assert paths(array)[2] == str(array.disk(2))

    hidden = new.rename(array.folder / "hidden")
    assert str(new) in array.run("online", new, expect=1).stderr
    hidden.rename(new)
    array.run("online", new)
    assert paths(array)[2] == str(new) and status(array)["warnings"] == []


def test_naming_an_old_disk_that_is_out_spares_its_successor(make_array):
    array, _, _ = slowly_replacing(make_array, out=[2])
    assert_does_not_ask("fail", array.config, array.disk(2))
    assert array.disk_states()[2] == "rebuilding"
    assert_asks("fail", array.config, 2, about="is being rebuilt")
    assert_asks("cancel", array.config, about="will be thrown away")
    assert array.disk_states()[2] == "rebuilding"


def test_a_mistaken_replacement_is_cancelled_and_its_disk_used_again(make_array):
    array, model, new = slowly_replacing(make_array, out=[1])
    wait_for_progress(array, "rebuild")
    assert_does_not_ask("cancel", array.config, "rebuild")
    assert "replace-cancelled" in event_types(array)
    assert "no member is being replaced" in array.run("cancel", expect=1).stderr
    array.kill()
    assert [disk["successor"] for disk in status(array.serve())["disks"]] == [None] * 4
    assert_does_not_ask("replace", array.config, 1, new)
    finish(array)
    assert paths(array)[1:3] == [str(new), str(array.disk(2))]
    model.verify()


def test_a_mistaken_fail_gives_its_hot_spare_back(make_array, folder):
    make_sparse(folder / "spare.img", 16 * MIB)
    array = make_array(**WIDE, rebuild_limit="64KiB", spares=["spare.img"]).create().serve()
    model = filled(array)
    array.fail(0)
    array.run("online", array.disk(0))
    array.run("cancel", "--yes")
    finish(array)
    wait_for(lambda: [spare["state"] for spare in status(array)["spares"]] == ["ready"], "a ready hot spare")
    assert paths(array)[0] == str(array.disk(0))
    model.verify()


def test_cancel_does_not_guess_between_replacements(make_array):
    array, _, new = slowly_replacing(make_array)
    array.run("replace", 3, array.folder / "other.img")
    assert "--disk" in array.run("cancel", expect=1).stderr
    array.run("cancel", "--disk", array.folder / "other.img")
    assert [disk["successor"] for disk in status(array)["disks"]] == [None, None, str(new), None]


def test_doubtful_replacements_ask(make_array):
    array, _, new = slowly_replacing(make_array)
    other = array.folder / "other\x1b[2J.img"
    assert_asks("replace", array.config, 2, other, about="already being rebuilt")
    array.fail(0)
    assert_asks("replace", array.config, 1, other, about="meant disk 0")
    assert_asks("replace", array.config, 0, array.disk(0), about="kirkman online")
    assert paths(array)[2] == str(new) and not other.exists()
    assert_does_not_ask("replace", array.config, 0, other)
    assert "\x1b" not in assert_asks("fail", array.config, 0, about="other\\x1b[2J.img")


def test_a_mistyped_device_does_not_become_a_file(make_array, make_loop, folder):
    devices = [make_loop(size=16 * MIB).path for _ in range(6)]
    (folder / "link").symlink_to(devices[0])
    settings = {**SMALL, "code": "full:k=2,c=3,data=2"}
    array = make_array(**{**settings, "disks": ["link", *devices[1:4], "sdz"]})
    assert_asks("create", array.config, about="will be made as a file")
    array.settings["array"]["disks"][4] = str(devices[4])
    array.write_config()
    assert_does_not_ask("create", array.config)
    array.serve()
    assert_asks("replace", array.config, 2, "sdz", about="will be made as a file", cwd=folder)
    assert_asks("grow", array.config, "sdz", about="will be made as a file", cwd=folder)
    assert not (folder / "sdz").exists()
    assert_does_not_ask("grow", array.config, devices[5])
    assert "warning" in array.run("replace", 2, "sdz", "--wait", cwd=folder).stderr
    assert paths(array)[2] == str(folder / "sdz")


def write_tar(path):
    with tarfile.open(path, "w") as archive:
        entry = tarfile.TarInfo("payload")
        entry.size = 17 * MIB
        archive.addfile(entry, io.BytesIO(bytes(entry.size)))


def write_qcow2(path):
    run("qemu-img", "create", "-f", "qcow2", "-o", "preallocation=falloc", path, "17M")


@pytest.mark.parametrize("write, named", [
    (write_tar, "a tar archive"),
    (write_qcow2, "a qcow2 image"),
    (lambda path: path.write_bytes(b"a line of a log\n" * MIB), "data of an unknown kind"),
    (lambda path: path.write_bytes(gzip.compress(random.Random(1).randbytes(17 * MIB), 0)),
     "data of an unknown kind"),
], ids=["tar", "qcow2", "text", "gzip"])
def test_a_file_that_holds_something_needs_force(make_array, folder, write, named):
    occupied = folder / "occupied"
    write(occupied)
    before = occupied.read_bytes()
    array = make_array(**{**SMALL, "code": "full:k=2,c=3,data=2", "disks": 5}, spares=[occupied],
                       spare_delay="10ms").create().serve()
    fresh = make_array(**{**SMALL, "disks": ["a", "b", occupied]})
    for refusal in (array.run("replace", 0, occupied, expect=1), array.run("grow", occupied, expect=1),
                    array.run("check", expect=1), fresh.run("create", expect=1),
                    fresh.run("check", expect=1)):
        assert f"{occupied} holds {named}" in refusal.stderr
    array.fail(0)
    array.daemon.wait_for_log("cannot serve as a spare")
    assert occupied.read_bytes() == before
    assert array.json("replace", 0, occupied, "--force", "--wait")["state"] == "healthy"


def test_what_may_be_filler_asks_and_what_was_cleared_does_not(make_array, folder):
    noise, cleared, uniform = (folder / name for name in ("noise", "cleared", "uniform"))
    noise.write_bytes(random.Random(1).randbytes(16 * MIB))
    uniform.write_bytes(b"\xff" * (16 * MIB))
    run("mkfs.ext4", "-q", cleared, "16M")
    run("wipefs", "--all", cleared)
    array = make_array(**SMALL, spares=[noise]).create().serve()
    assert "unknown kind" in array.run("check", expect=1).stderr
    assert_asks("replace", array.config, 0, noise, about="is not blank")
    assert "is not blank" in array.run("replace", 0, noise, "--wait").stderr
    assert_does_not_ask("replace", array.config, 1, cleared, "--wait")
    assert_does_not_ask("replace", array.config, 2, uniform, "--wait")


def test_force_over_an_array_asks(make_array):
    stopped = make_array(**SMALL, name="precious").create()
    labels = stopped.disk(0).read_bytes()
    assert_asks("create", stopped.config, "--force",
                about='(like 2 more) is a member of the array "precious"')
    array = make_array(**SMALL).create().serve()
    assert_asks("replace", array.config, 0, stopped.disk(0), "--force", about='"precious"')
    assert stopped.disk(0).read_bytes() == labels
    assert "precious" in stopped.run("create", "--force").stderr


def test_wipe_asks_about_a_disk_that_its_array_needs(make_array):
    array = make_array(**SMALL).create().serve()
    array.fail(0)
    array.run("replace", 0, array.folder / "new0.img", "--wait")
    array.run("replace", 1, array.folder / "new1.img", "--wait")
    array.stop()
    copy = array.folder / "copy.img"
    copy.write_bytes(array.disk(0).read_bytes())
    assert_asks("wipe", copy, about="cannot be consulted")
    assert_does_not_ask("wipe", array.disk(0))
    assert_does_not_ask("wipe", array.disk(1))
    assert_asks("wipe", array.disk(2), about="will be degraded")
    assert "will be degraded" in kirkman("wipe", array.disk(2)).stderr
    assert_asks("wipe", array.folder / "new0.img", about="too few to recover it")
    assert kirkman_json("examine", array.folder / "new0.img")["index"] == 0


def test_members_under_partition_tables_are_named_and_come_back(make_array):
    array = make_array(**SMALL).create().serve()
    model = filled(array)
    array.stop()
    disks = [array.disk(index) for index in range(3)]
    write_partition_table(disks[0])
    assert "is under a dos partition table" in array.run("check", expect=1).stderr
    for disk in disks[1:]:
        write_partition_table(disk)
    refusal = array.run("serve", expect=1).stderr
    assert "kirkman check" in refusal and "kirkman create" not in refusal
    assert 'of the array "tank", under a dos partition table' in array.run("create", expect=1).stderr
    assert "under a dos partition table" in kirkman("examine", disks[0]).stdout
    problems = array.json("check", expect=1)["problems"]
    assert len(problems) == 3 and all("wipefs --all --backup" in problem["remedy"] for problem in problems)
    run("wipefs", "--all", "--backup", "--force", *disks, env={"HOME": str(array.folder)})
    array.serve()
    model.verify()


def test_a_member_whose_first_label_is_garbage_is_still_used(make_array):
    array = make_array(**SMALL).create()
    overwrite(array.disk(1), 0, 100)
    assert "one sound label" in array.run("check").stdout
    assert array.serve().status()["state"] == "healthy"
    assert "one sound label" not in array.run("check").stdout


def test_check_does_not_advise_wiping_what_may_be_the_same_disk(make_array, folder):
    array = make_array(**SMALL).create()
    (folder / "twin.img").write_bytes(array.disk(0).read_bytes())
    array.settings["array"]["disks"].append("twin.img")
    array.write_config()
    assert "do not wipe" in array.run("check", expect=1).stderr
