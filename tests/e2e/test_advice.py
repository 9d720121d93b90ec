"""What a person reads: advice in status, the width of text, and events as sentences."""

import json
import re
import unicodedata

import pytest

from harness import MIB, SMALL, Model, binary, kirkman, overwrite, run
from harness.terminal import on_terminal


def widest(text):
    return max(sum(1 + (unicodedata.east_asian_width(letter) == "W") for letter in line)
               for line in text.splitlines())


def printed_commands(array):
    """Each command that the text of status gives, as it would be pasted into a shell."""
    text = array.run("status", expect=None).stdout
    assert "\n  Problem  " in text and "\n  At risk  " in text and "\n  Next     " in text
    assert widest(text) <= 80
    return re.findall(r"^ {13}((?:kirkman|df) (?:.*\\\n)*.*)", text, re.MULTILINE)


def paste(command, expect=0):
    return run("bash", "-c", command, env={"PATH": f"{binary().parent}:/usr/bin:/bin"}, expect=expect)


def test_a_healthy_array_needs_no_advice(make_array):
    array = make_array(**SMALL).create().serve()
    assert array.status()["advice"] is None and "Next" not in array.run("status").stdout


@pytest.mark.parametrize("choice", ["online", "replace"])
def test_either_command_for_a_disk_that_is_out_mends_the_array(make_array, choice):
    array = make_array(**{**SMALL, "disks": ["d0.img", "it's $(disk)\t1", "d2.img"]}).create().serve()
    array.fail(1)
    assert "the operator took it out" in array.status()["advice"]["happened"][0]
    command, = [each for each in printed_commands(array) if each.startswith(f"kirkman {choice} ")]
    paste(command)
    array.wait_for_state("healthy")
    assert array.status()["disks"][1]["path"] == str(array.disk(1)) + ".new" * (choice == "replace")


def test_a_missing_file_is_made_again_in_its_place(make_array):
    array = make_array(**SMALL).create()
    array.disk(2).unlink()
    array.serve()
    assert "one more failure" in array.status()["advice"]["risk"]
    paste(printed_commands(array)[-1])
    array.wait_for_state("healthy")
    assert array.disk(2).exists()


def test_a_failed_array_is_never_told_to_replace(make_array):
    array = make_array(**SMALL).create().serve()
    array.fail(0, 1)
    commands = printed_commands(array)
    assert [command.split()[1] for command in commands] == ["online", "online"]
    for command in commands:
        paste(command)
    array.wait_for_state("healthy")


def test_a_rebuild_is_to_be_waited_for(make_array):
    array = make_array(**SMALL, rebuild_limit="64k").create().serve()
    Model(array, size=4 * MIB).fill()
    array.run("replace", 0, array.folder / "new.img")
    assert printed_commands(array) == [f"kirkman wait {array.config}"]
    assert "taking over from" in array.status()["advice"]["happened"][0]


def test_lost_blocks_are_to_be_restored(make_array):
    array = make_array(**SMALL).create().serve()
    Model(array, size=MIB).fill()
    location = array.json("locate", 0)
    array.stop()
    for place in (location["data"], *location["checks"]):
        overwrite(array.disk(place["disk"]), place["offset"], 4096, seed=place["disk"])
    array.serve().scrub()
    assert "is gone" in array.status()["advice"]["risk"]
    assert "4 KiB at offset 0" in paste(printed_commands(array)[0], expect=1).stdout


def test_full_storage_is_pointed_at(make_array):
    array = make_array(**SMALL).create().serve()
    for disk in range(3):
        array.inject(disk, "no-space")
    client = array.connect()
    with pytest.raises(Exception, match="space"):
        client.pwrite(b"x" * 4096, 0)
        client.flush()
    assert "Avail" in paste(printed_commands(array)[0]).stdout
    for disk in range(3):
        array.inject(disk, "clear")
    array.wait_for_state("healthy")


def test_a_stopped_array_is_to_be_started(make_array, folder, monkeypatch):
    array = make_array(**SMALL)
    assert printed_commands(array) == [f"kirkman serve {array.config}"]
    monkeypatch.setenv("KIRKMAN_CONFIG_DIR", str(folder))
    assert array.status()["advice"]["steps"][0]["command"] == "systemctl start kirkman@array"


def test_an_unknown_disk_or_array_is_answered_with_the_known_ones(make_array, folder):
    array = make_array(**SMALL).create().serve()
    for disk in (3, "d7.img"):
        assert f"in {folder}/: 0 d0.img, 1 d1.img, 2 d2.img\n" in array.run("fail", disk, expect=1).stderr
    (folder / "pond.toml").touch()
    refusal = kirkman("scrub", "lake", env={"KIRKMAN_CONFIG_DIR": str(folder)}, expect=1).stderr
    assert "which has array, pond\n" in refusal


def test_status_fits_the_terminal_and_uses_its_room(make_array):
    names = [f"{'硬盘' * 8}-{index}.img" for index in range(60)]
    array = make_array("rs:data=8,checks=2", names, placement="declustered", chunk_size="4k",
                       file_size="16MiB", spares=["absent.img"]).create().serve()
    array.daemon.wait_for_log("hot spare")
    array.fail(3, 50)
    for columns in (66, 80, 100, 140):
        text = on_terminal("status", array.config, "--all", columns=columns)
        assert widest(text) <= columns and all(name in text for name in names)
        assert ("WRITTEN" in text) == (columns == 140)


def test_help_and_plans_fit_80_columns():
    overview = kirkman("--help").stdout
    commands = re.findall(r"^  ([a-z]+) ", overview, re.MULTILINE)
    texts = [overview, *(kirkman(command, "--help").stdout for command in commands),
             kirkman("plan", "--disks", 12, "--all").stdout, kirkman("code", "affine:q=3,n=2").stdout]
    assert [line for text in texts for line in text.splitlines() if len(line) > 80] == []
    narrow = on_terminal("serve", "--help", columns=50)
    assert widest(narrow) <= 50 and narrow.split() == kirkman("serve", "--help").stdout.split()


def test_events_are_sentences_on_a_terminal_and_json_elsewhere(make_array):
    array = make_array(**{**SMALL, "disks": ["d0.img", "\x1b[2J.img", "d2.img"]}).create().serve()
    array.fail(1)
    text = on_terminal("events", array.config, "--no-follow")
    assert widest(text) <= 80 and "\x1b" not in text
    assert re.search(r"\d-\d\d \d\d:\d\d:\d\d Warning: member 1 \(\S+\) is out: the operator took it out\. ",
                     " ".join(text.split()))
    piped = array.run("events", "--no-follow").stdout
    assert on_terminal("events", array.config, "--no-follow", "--json") == piped
    assert " ".join(json.loads(piped.splitlines()[0])) == "sequence time array type level disk path message"
