"""kirkman plan, for disks whose sizes are listed."""

import re

import pytest

from harness import MIB, REPO
from harness.process import kirkman, kirkman_json

TIB = 1 << 40


def plan_for(disks, *flags):
    return kirkman_json("plan", "--disks", disks, *flags)


def test_mixed_sizes_get_zones_and_the_other_layouts_count_the_waste():
    plan = plan_for("4x8TB,6x20TB")
    zones = [(zone["code"], zone["members"], zone["bytes_per_disk"], zone["size"]) for zone in plan["zones"]]
    assert zones == [
        ("rs:data=8,checks=2", list(range(10)), 8 * TIB, 64 * TIB),
        ("rs:data=4,checks=2", list(range(4, 10)), 12 * TIB, 48 * TIB)]
    assert (plan["raw_size"], plan["size"], plan["unused_bytes"]) == (152 * TIB, 112 * TIB, 0)
    first, second = plan["layouts"][:2]
    assert first["efficiency"] == pytest.approx(112 / 152) and first["tolerates"] == 2
    assert first["annual_loss"] > max(zone["annual_loss"] for zone in plan["zones"])
    assert second["efficiency"] == plan["baselines"][0]["efficiency"] == pytest.approx(64 / 152)


def test_equal_sizes_rank_as_their_number_does():
    plan = plan_for("12x16TiB")
    assert plan["layouts"] == plan_for(12)["layouts"]
    assert [zone["code"] for zone in plan["zones"]] == [plan["layouts"][0]["code"]]


def test_room_that_holds_no_zone_is_reported():
    plan = plan_for("6x128MiB,2x1GiB")
    assert (len(plan["zones"]), plan["unused_bytes"]) == (1, 2 * 896 * MIB)
    assert "It leaves 1.8 GiB unused" in kirkman("plan", "--disks", "6x128MiB,2x1GiB").stdout


def test_every_zone_meets_the_wishes():
    plan = plan_for("2x1T,2x4T,2x1T,2x4T,2x2T,2x4T,4x4T", "--tolerate", 3, "--domain-size", 4,
                    "--distributed-spares", 1)
    assert len(plan["zones"]) > 1
    for zone in plan["zones"]:
        assert zone["tolerates"] >= 3 and zone["distributed_spares"] == 1


@pytest.mark.parametrize("text", ["1TB,1TB,2x2TB", " 2 X 1 tb , 2*2048G", "2×1T+2x2TiB"])
def test_a_list_may_be_typed_in_many_ways(text):
    assert plan_for(text)["disk_sizes"] == [TIB, TIB, 2 * TIB, 2 * TIB]


@pytest.mark.parametrize("text, message", [
    ("", "is neither"), ("many", '"many" is neither'), ("4x8TB,", '"" is neither'), ("8TBx4", "is neither"),
    ("-4x8TB", "is neither"), ("4x8TB,0x8TB", "is neither"), ("4x8,6x20", '"4x8" has no unit'),
    ("4x1MB", "out of range"), ("4x2PB", "out of range"), ("2x8TB", "at least 3 disks"),
    ("1000x1T,25x2T", "limit of 1024"), ("99999999999999999999x1T", "limit of 1024"), ("4x\033[2J", r"\x1b")])
def test_a_bad_list_is_refused_with_its_cause(text, message):
    result = kirkman("plan", f"--disks={text}", expect=64)
    assert message in result.stderr and result.stdout == ""


def test_a_list_leaves_no_room_for_another_size():
    assert "leave out" in kirkman("plan", "--disks", "4x8TB", "--disk-size", "1T", expect=64).stderr


def test_the_configuration_is_auto_only_where_that_gives_these_zones():
    assert 'code = "auto"' in plan_for("4x8TB,6x20TB", "--config")["config"]
    assert 'code = "rs:data=7,checks=3"' in plan_for("4x8TB,6x20TB", "--config", "--tolerate", 3)["config"]
    assert 'code = "rs:data=8,checks=2"' in plan_for("4x8TB,6x20TB", "--choice", 2)["config"]


def test_many_sizes_make_few_zones_that_fit_80_columns():
    disks = ",".join(f"{1000 + 370 * index}G" for index in range(24))
    text = kirkman("plan", "--disks", disks).stdout
    assert 3 <= len(re.findall(r"zone \d holds", text)) <= 6 and max(map(len, text.splitlines())) <= 80


def test_the_manual_shows_what_is_printed():
    page = (REPO / "docs/planner.md").read_text()
    shown = re.search(r"```text\n(Layout 1 holds.*?)```", page, re.DOTALL)[1]
    assert shown in kirkman("plan", "--disks", "4x8TB,6x20TB").stdout
