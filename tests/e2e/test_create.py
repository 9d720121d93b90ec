"""create, check, examine and wipe: the commands that need no daemon."""

import hashlib
import os
import shutil

import pytest

from harness import MIB, SMALL, kirkman, kirkman_json, run


def snapshot(folder):
    return {path.name: hashlib.sha1(path.read_bytes()).digest() for path in folder.glob("*.img")}


def blank(path, size=16 * MIB):
    with path.open("wb") as file:
        file.truncate(size)
    return path


def assert_refused(array, *words, options=()):
    before = snapshot(array.folder)
    message = array.run("create", *options, expect=1).stderr
    assert all(word in message for word in words), message
    assert snapshot(array.folder) == before


@pytest.mark.smoke
def test_create_makes_private_sparse_members_that_examine_describes(make_array):
    array = make_array(chunk_size="16k")
    assert array.json("check")["created"] is False and not list(array.folder.glob("*.img"))
    report = array.json("create")
    assert (report["members"], report["tolerates"], report["chunk_size"]) == (21, 3, 16384)
    assert 0.85 * 12 * 64 * MIB < report["size"] < 12 * 64 * MIB
    found = array.disk(10).stat()
    assert (found.st_mode & 0o777, found.st_size) == (0o600, 64 * MIB) and found.st_blocks * 512 < 4 * MIB
    label = kirkman_json("examine", "d10.img", cwd=array.folder)
    assert (label["name"], label["index"], label["code"]) == ("tank", 10, "affine:q=3,n=2")
    assert (label["valid_copies"], label["size"]) == (2, report["size"])
    assert label["uuid"] in kirkman("examine", array.disk(0)).stdout
    assert "present and in sync" in array.run("check").stdout


def test_name_and_disks_are_enough_and_globs_are_in_natural_order(folder):
    for number in (10, 2, 9, 1, 100):
        blank(folder / f"d{number}.img")
    (folder / "least.toml").write_text('[array]\nname = "least"\ndisks = ["d*.img"]\n')
    assert kirkman_json("create", folder / "least.toml")["members"] == 5
    order = [kirkman_json("examine", folder / f"d{number}.img")["index"] for number in (1, 2, 9, 10, 100)]
    assert order == [0, 1, 2, 3, 4]
    kirkman("serve", folder / "least.toml", "--run", 'nbdinfo "$uri"')


def test_a_filesystem_is_refused_unless_forced(make_array):
    array = make_array(**SMALL)
    blank(array.disk(0))
    run("mkfs.ext4", "-q", blank(array.disk(2)))
    assert "ext4" in array.run("check", expect=1).stderr
    assert_refused(array, "d2.img", "ext4")
    array.create("--force")
    assert run("blkid", "--probe", array.disk(2), expect=None).stdout == ""


def test_a_partition_table_is_refused(make_array):
    array = make_array(**SMALL)
    run("sfdisk", "--quiet", blank(array.disk(1)), input="label: gpt\n,\n")
    assert_refused(array, "d1.img", "partition table")


def test_a_label_is_refused_until_wiped(make_array):
    array = make_array(**SMALL).create()
    assert_refused(array, "tank")
    for index in range(3):
        kirkman("wipe", array.disk(index))
    assert "label" in kirkman("examine", array.disk(0), expect=1).stderr
    kirkman("wipe", array.disk(0), expect=1)
    array.create()


def test_a_disk_in_use_is_refused_even_if_forced(make_array):
    array = make_array(**SMALL).create().serve()
    other = make_array(**{**SMALL, "disks": ["new0.img", "new1.img", array.disk(2)]}, name="other")
    assert_refused(other, "d2.img", "in use", options=["--force"])
    assert "in use" in kirkman("wipe", array.disk(2), expect=1).stderr
    assert kirkman_json("examine", array.disk(2))["name"] == "tank"
    array.run("check")


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_a_disk_listed_twice_is_refused(make_array, link):
    array = make_array(**{**SMALL, "disks": ["a.img", "b.img", "c.img" if link else "./a.img"]})
    if link:
        link(blank(array.disk(0)), array.disk(2))
    assert_refused(array, "array.toml:3: array.disks", "twice", options=["--force"])


@pytest.mark.parametrize("settings, words", [
    (dict(code="affine:q=3,n=2"), ["array.toml:4: array.code", "21"]),
    (dict(code="afine:q=3,n=2"), ["array.code", "affine"]),
    (dict(file_size=None), ["d0.img"]),
    (dict(disks=["a.img", "b.img", "nowhere/c.img"]), ["nowhere/c.img"]),
    (dict(disks=["d*.img"]), ["nothing matches", "d{0..20}.img"]),
    (dict(spares=["d1.img"]), ["array.spares", "twice"]),
    (dict(tables={"domain": [{"name": "a", "disks": ["x.img"]}]}), ["x.img is not in array.disks"]),
    (dict(tables={"domain": [{"name": "shelf", "disks": ["d0.img", "d1.img"]}]}), ["shelf"]),
    (dict(chunksize="64k"), ["array.toml:6", "did you mean chunk_size?"]),
])
def test_create_and_check_refuse_the_same_configs(make_array, settings, words):
    array = make_array(**{**SMALL, **settings})
    assert_refused(array, *words)
    report = array.json("check", expect=1)
    assert report["valid"] is False and words[0] in report["problems"][0]["cause"]


def test_domains_reach_the_layout(make_array):
    shelves = [{"name": f"shelf{first}", "disks": f"d{{{first}..{first + 6}}}.img"} for first in (0, 7, 14)]
    array = make_array(file_size="16MiB", tables={"domain": shelves}).create()
    for first in (0, 7, 14):
        shelf = [array.disk(index) for index in range(first, first + 7)]
        away = [path.rename(path.with_suffix(".away")) for path in shelf]
        assert array.serve("--read-only").status()["state"] == "degraded"
        array.stop()
        for path in away:
            path.rename(path.with_suffix(".img"))


@pytest.mark.parametrize("key, value, recorded", [
    ("name", "pool", '"tank"'),
    ("code", "rs:data=2,checks=1", "parity:n=2"),
    ("code", "parity:n=3", "parity:n=2"),
    ("chunk_size", "128k", "64 KiB"),
    ("placement", "rotated", "fixed"),
])
def test_a_config_that_contradicts_the_labels_is_named(make_array, key, value, recorded):
    array = make_array(**SMALL).create()
    before = snapshot(array.folder)
    array.settings["array"][key] = value
    array.write_config()
    for command in ("check", "serve"):
        message = array.run(command, expect=1).stderr
        assert f"array.{key}" in message and "contradicts the labels" in message and recorded in message
    assert snapshot(array.folder) == before and not list(array.stage.glob("*"))


def test_a_code_file_is_found_beside_the_config_and_may_go_afterwards(make_array):
    array = make_array(**{**SMALL, "code": "file:blocks.txt", "disks": 6})
    blocks = array.folder / "blocks.txt"
    blocks.write_text("0 1\n0 2\n1 2\n")
    array.run("create", cwd="/")
    array.run("check")
    blocks.write_text("0 1\n2 3\n1 2\n")
    assert "other blocks" in array.run("check", expect=1).stderr
    blocks.unlink()
    array.run("serve", "--run", "true")


@pytest.mark.smoke
def test_check_finds_missing_doubled_and_foreign_disks_and_writes_nothing(make_array):
    array = make_array(**{**SMALL, "disks": ["d0.img", "d1.img", "d2.img"]}).create()
    foreign = make_array(**SMALL, name="foreign").create()
    shutil.copy(foreign.disk(0), array.disk(0))
    shutil.copy(array.disk(1), array.folder / "d3.img")
    array.settings["array"]["disks"] = ["d*.img"]
    array.write_config()
    before = snapshot(array.folder)
    report = array.json("check", expect=1)
    missing, doubled = (problem["cause"] for problem in report["problems"])
    assert "disk 0 is missing" in missing and "d3.img are both disk 1" in doubled
    assert report["notes"] == [f'{array.folder}/d0.img belongs to another array, "foreign"']
    assert snapshot(array.folder) == before


def test_check_finds_a_spare_that_is_not_blank(make_array):
    array = make_array(**SMALL, spares=["spare.img"]).create()
    spare = blank(array.folder / "spare.img")
    array.run("check")
    run("mkfs.ext4", "-q", spare)
    message = array.run("check", expect=1).stderr
    assert "array.spares" in message and "ext4" in message


def test_a_config_saved_on_windows_in_an_awkward_folder(folder):
    home = folder / "mes données [1]"
    home.mkdir()
    text = ('[array]\nname = "tank"\ndisks = ["disque é {0..2}.img"]\ncode = "Parity:N=2"\n'
            'chunk_size = "32 KiB"\nfile_size = 16M\n[export]\nlisten = "UNIX:ma prise.sock"\n')
    config = home / "tank.toml"
    for encoding, cause in (("utf-16", "UTF-16"), ("cp1252", "legacy code page")):
        config.write_text(text, encoding=encoding)
        assert cause in kirkman("create", config, expect=1).stderr
    config.write_text(text, encoding="utf-8-sig", newline="\r\n")
    report = kirkman_json("create", config)
    assert report["chunk_size"] == 32768 and (home / "disque é 2.img").exists()
    assert int(kirkman("serve", config, "--run", 'nbdinfo --size "$uri"').stdout) == report["size"]


def test_things_that_are_no_config_are_refused_at_once(folder):
    os.mkfifo(folder / "pipe")
    for path, cause in ((folder / "pipe", "not a regular file"), (folder, "not a regular file"),
                        (blank(folder / "disk.img", 1 << 40), "larger than the limit"),
                        ("no-such-array", "/etc/kirkman/no-such-array.toml")):
        assert cause in kirkman("check", path, expect=1, cwd=folder).stderr
