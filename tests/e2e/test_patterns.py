"""Patterns that name disks, as they meet the links that udev makes."""

import re

import pytest

from harness import MIB, REPO, SMALL, run


@pytest.fixture
def by_id(folder, make_loop, cleanup):
    """Three disks, the second of which has two partitions."""
    for index in range(3):
        device = make_loop(size=40 * MIB).path
        (folder / f"wwn-0x5000c500a1b2c3d{index}").symlink_to(device)
        for number in (1, 2) if index == 1 else ():
            run("addpart", device, number, 2048 + (number - 1) * 32768, 32768)
            cleanup.callback(run, "delpart", device, number)
            (folder / f"wwn-0x5000c500a1b2c3d{index}-part{number}").symlink_to(f"{device}p{number}")


def with_pattern(array, *patterns):
    array.settings["array"].update(disks=patterns, code=None)
    array.write_config()
    return array


def test_a_pattern_that_matches_a_disk_and_its_partition_is_named(make_array, by_id):
    both = r"array.disks: both the disk \S+c3d1 and its partition \S+c3d1-part1 are matched"
    array = with_pattern(make_array(**SMALL), "wwn-*")
    for command in (["check"], ["create", "--force"]):
        assert re.search(both, array.run(*command, expect=1).stderr)

    assert with_pattern(array, "wwn-*d[02]", "wwn-*-part?").json("check")["members"] == 4
    assert with_pattern(array, "wwn-0x5000c500????????").create().json("check")["notes"] == []
    report = with_pattern(array, "wwn-*").json("check")
    assert report["valid"] and any(re.search(both, note) for note in report["notes"])


def test_the_manual_shows_no_pattern_that_would_match_partitions():
    pages = [REPO / "README.md", *REPO.glob("docs/*.md"), *REPO.glob("docs/man/*.scd"), *REPO.glob("conf/*")]
    patterns = [found for page in pages for found in re.findall(r'"(/dev/[^"]*)"', page.read_text())]
    assert patterns and not [pattern for pattern in patterns if pattern.endswith("*")]
