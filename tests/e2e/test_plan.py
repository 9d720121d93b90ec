"""kirkman plan, and arrays made from what it prints."""

import pytest

from harness.process import kirkman, kirkman_json

FIELDS = {"code", "placement", "disks", "efficiency", "tolerates", "update_cost", "repair_reads",
          "annual_loss"}


@pytest.mark.parametrize("disks", [3, 21, 1024])
def test_every_layout_and_baseline_uses_all_disks(disks):
    plan = kirkman_json("plan", "--disks", disks)
    assert plan["layouts"] and plan["baselines"]
    for entry in plan["layouts"] + plan["baselines"]:
        assert FIELDS <= entry.keys()
        assert entry["disks"] == disks
        assert 0 < entry["efficiency"] < 1 and 0 <= entry["annual_loss"] <= 1


def test_every_family_and_placement_is_ranked():
    layouts = kirkman_json("plan", "--disks", 21)["layouts"]
    assert {entry["code"].split(":")[0] for entry in layouts} >= {
        "parity", "grid", "full", "affine", "steiner", "steiner4", "transversal",
        "projective", "rs", "repetition"}
    assert {entry["placement"] for entry in layouts} == {"fixed", "rotated", "declustered"}


def test_the_table_says_where_a_baseline_is_better():
    table = kirkman("plan", "--disks", 12).stdout
    assert "RAID-60" in table and "triple parity" in table
    assert "RAID-6 has more usable space" in table


@pytest.mark.parametrize("worse", [
    ("--failure-rate", "5%"), ("--disk-size", "30T"), ("--rebuild-speed", "20M"), ("--host-speed", "100M"),
    ("--unreadable-rate", "1e-14"), ("--replace-time", "200h")])
def test_each_flag_of_the_model_moves_the_loss(worse):
    def loss(*flags):
        return kirkman_json("plan", "--disks", 8, *flags)["baselines"][0]["annual_loss"]

    assert loss(*worse) > 1.2 * loss()


@pytest.mark.parametrize("arguments", [
    (), ("--disks", 2), ("--disks", 1025), ("--disks", 2 ** 32 + 8), ("--disks", "many"),
    ("--disks", 8, "--placement", "random"), ("--disks", 8, "--failure-rate", 2),
    ("--disks", 8, "--disk-size", 0), ("--disks", 8, "--choice", 999),
    ("--disks", 8, "--placement", "fixed", "--distributed-spares", 1)])
def test_wrong_usage(arguments):
    result = kirkman("plan", *arguments, expect=64)
    assert result.stderr and not result.stdout


def test_an_impossible_tolerance_is_an_error():
    assert "add disks" in kirkman("plan", "--disks", 5, "--tolerate", 5, expect=1).stderr


@pytest.mark.parametrize("flags", [(), ("--distributed-spares", 2)])
def test_the_printed_config_makes_that_array(folder, flags):
    first = kirkman_json("plan", "--disks", 9, *flags)["layouts"][0]
    config = folder / "tank.toml"
    config.write_text(kirkman("plan", "--disks", 9, *flags, "--config").stdout)
    made = kirkman_json("create", config)
    assert [made[key] for key in ("code", "placement", "tolerates")] == [
        first[key] for key in ("code", "placement", "tolerates")]
    assert 0.85 < made["size"] / (9 * made["member_size"] * first["efficiency"]) <= 1


def test_auto_takes_the_first_layout(make_array):
    first = kirkman_json("plan", "--disks", 8)["layouts"][0]
    made = make_array(code="auto", disks=8).json("create")
    assert (made["code"], made["placement"]) == (first["code"], first["placement"])


def test_the_first_choice_on_many_disks_has_no_cliff():
    for disks in (21, 40, 100):
        first = kirkman_json("plan", "--disks", disks)["layouts"][0]
        assert first["survives"][0]["share"] > 0.9, first
