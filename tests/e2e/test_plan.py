"""kirkman plan, and arrays made from what it prints."""

import functools
import json
import re

import pytest

from harness import REPO, Model, run
from harness.process import kirkman, kirkman_json

FIELDS = {"code", "placement", "disks", "distributed_spares", "room", "efficiency", "tolerates", "survives",
          "estimated", "update_cost", "repair_reads", "write_skew", "rebuild_seconds", "annual_loss", "cost"}

# What release 1 listed for 21 disks, by placement and distributed spares.
RELEASED = {
    ("fixed", 0): """
        affine:q=3,n=2 full:k=2,c=6 full:k=3,c=6,data=15 grid:rows=4,cols=4,data=13 parity:n=20
        projective:q=4 repetition:design=td,rho=3,alpha=7,any=19 rs:data=17,checks=4 rs:data=18,checks=3
        rs:data=19,checks=2 steiner4:c=13,data=8 steiner:c=10,data=11 transversal:q=3""",
    ("rotated", 0): """
        affine:q=3,n=2 full:k=3,c=6,data=15 parity:n=20 projective:q=4 rs:data=17,checks=4
        rs:data=18,checks=3 rs:data=19,checks=2""",
    ("declustered", 1): """
        parity:n=19 parity:n=4 projective:q=2 repetition:design=td,rho=3,alpha=4 rs:data=16,checks=3
        rs:data=16,checks=4 rs:data=17,checks=3 rs:data=18,checks=2 rs:data=4,checks=2
        rs:data=8,checks=2 rs:data=8,checks=3""",
}


@functools.cache
def plan_for(disks):
    return kirkman_json("plan", "--disks", disks)


@pytest.mark.parametrize("disks", [3, 21, 1024])
def test_every_layout_and_baseline_uses_all_disks(disks):
    plan = plan_for(disks)
    assert plan["layouts"] and plan["baselines"]
    for entry in plan["layouts"] + plan["baselines"]:
        assert FIELDS <= entry.keys()
        assert entry["disks"] == disks
        assert 0 < entry["efficiency"] < 1 and 0 <= entry["annual_loss"] <= 1


def test_the_json_keeps_every_released_row():
    listed = {(entry["code"], entry["placement"], entry["distributed_spares"])
              for entry in plan_for(21)["layouts"]}
    assert listed >= {(code, *key) for key, codes in RELEASED.items() for code in codes.split()}


def rows_of(text):
    return {int(number): code for number, code in re.findall(r"^ *(\d+) ([a-z0-9]+:\S+)", text, re.MULTILINE)}


def test_the_text_shows_the_best_for_each_aim_and_says_why():
    plan = plan_for(17)
    codes = dict(enumerate((entry["code"] for entry in plan["layouts"]), 1))
    short = kirkman("plan", "--disks", 17).stdout
    assert plan["best_for"].keys() == {"space", "safety", "rebuild", "small_writes"}
    assert rows_of(short) == {number: codes[number] for number in {1, *plan["best_for"].values()}}
    assert plan["reason"] in " ".join(short.split()) and "gives up" in plan["reason"]
    whole = kirkman("plan", "--disks", 17, "--all").stdout
    assert rows_of(whole) == codes
    assert max(map(len, (short + whole).splitlines())) <= 80


@pytest.mark.parametrize("flags", [
    ("--help",), ("--disks", 3, "--all"), ("--disks", 12, "--domain-size", 3, "--config"),
    ("--disks", 1024, "--distributed-spares", 16, "--all"),
    ("--disks", 9, "--all", "--rebuild-speed", "1B", "--disk-size", "1000P", "--replace-time", "99999d"),
    ("--disks", 9, "--all", "--disk-size", "1B", "--failure-rate", 1e-300, "--replace-time", 0)])
def test_the_text_fits_80_columns(flags):
    text = kirkman("plan", *flags).stdout
    assert max(map(len, text.splitlines())) <= 80 and not re.search(r"\b(nan|inf)\b", text)


def test_the_table_says_where_a_baseline_is_better():
    table = kirkman("plan", "--disks", 12).stdout
    assert "RAID-60" in table and "triple parity" in table
    assert "RAID-6 has more usable space" in table


@pytest.mark.parametrize("worse", [
    ("--failure-rate", "5%"), ("--disk-size", "30T"), ("--rebuild-speed", "20M"), ("--host-speed", "100M"),
    ("--unreadable-rate", "1e-14"), ("--replace-time", "200h"), ("--batch-chance", "20%"),
    ("--batch-factor", 30), ("--domain-size", 3)])
def test_each_flag_of_the_model_moves_the_loss(worse):
    def loss(*flags):
        return kirkman_json("plan", "--disks", 8, *flags)["baselines"][0]["annual_loss"]

    assert loss(*worse) > 1.2 * loss()


def test_only_disks_that_do_not_seek_share_a_rebuild_by_their_bytes():
    def first(*flags):
        plan = kirkman_json("plan", "--disks", 21, "--distributed-spares", 1, *flags)
        layout, model = plan["layouts"][0], plan["model"]
        assert model["solid_state"] == bool(flags)
        by_bytes = (layout["repair_reads"] + 1) / 20 * model["disk_size"] / model["rebuild_speed"]
        return layout["rebuild_seconds"] / by_bytes

    assert first("--solid-state") == pytest.approx(1)
    assert first() > 2


@pytest.mark.parametrize("arguments", [
    (), ("--disks", 2), ("--disks", 1025), ("--disks", 2 ** 32 + 8), ("--disks", "many"),
    ("--disks", 8, "--placement", "random"), ("--disks", 8, "--failure-rate", 2),
    ("--disks", 8, "--disk-size", 0), ("--disks", 8, "--choice", 999),
    ("--disks", 8, "--domain-size", 8), ("--disks", 8, "--domain-rate", "1%"),
    ("--disks", 8, "--batch-chance", 2), ("--disks", 8, "--batch-factor", 0),
    ("--disks", 8, "--replace-time", "soon"), ("--disks", 8, "--disk-size", "2T/s"),
    ("--disks", 8, "--placement", "fixed", "--distributed-spares", 1)])
def test_wrong_usage(arguments):
    result = kirkman("plan", *arguments, expect=64)
    assert result.stderr and not result.stdout


@pytest.mark.parametrize("flag, bare, meant", [
    ("--rebuild-speed", 150, "150MiB"), ("--host-speed", 0.5, "0.5GiB"), ("--disk-size", 16, "16TiB")])
def test_a_number_that_has_lost_its_unit_is_refused(flag, bare, meant):
    assert f"did you mean {meant}?" in kirkman("plan", "--disks", 8, flag, bare, expect=64).stderr


def test_what_can_be_meant_is_taken():
    for speed, meant in (("150B", 150), ("150 MiB/s", 150 << 20), (157286400, 150 << 20)):
        assert kirkman_json("plan", "--disks", 3, "--rebuild-speed", speed)["model"]["rebuild_speed"] == meant
    result = kirkman("plan", "--disks", 3, "--replace-time", 24, "--json")
    assert "write 24h" in result.stderr and json.loads(result.stdout)["model"]["replace_seconds"] == 24


def test_an_impossible_tolerance_is_an_error():
    assert "add disks" in kirkman("plan", "--disks", 5, "--tolerate", 5, expect=1).stderr


@pytest.mark.parametrize("flags", [(), ("--distributed-spares", 2), ("--domain-size", 3)])
def test_the_printed_config_makes_that_array(folder, flags):
    first = kirkman_json("plan", "--disks", 9, *flags)["layouts"][0]
    config = folder / "tank.toml"
    config.write_text(kirkman("plan", "--disks", 9, *flags, "--config").stdout)
    assert config.read_text().count("[[domain]]") == 3 * ("--domain-size" in flags)
    made = kirkman_json("create", config)
    assert [made[key] for key in ("code", "placement", "tolerates")] == [
        first[key] for key in ("code", "placement", "tolerates")]
    assert 0.85 < made["size"] / (9 * made["member_size"] * first["efficiency"]) <= 1


def usable_share(make_array, code, disks, **keys):
    """The members are sparse, and so large that labels and log take next to nothing."""
    array = make_array(code, disks, name="sized", file_size="256GiB", **keys)
    made = array.json("create", "--force")
    for path in array.folder.glob("d*.img"):
        path.unlink()
    return made["size"] / (disks * made["member_size"])


def test_code_agrees_with_create_for_every_family(make_array):
    examples = re.findall(r"^  ([a-z0-9]+:\S+=\S+)", kirkman("code", "--help").stdout, re.MULTILINE)
    assert len(examples) >= 12
    quicker = {"search": "search:k=3,l=5,c=9", "kirkman": "kirkman:c=33,data=11", "steiner4": "steiner4:c=13"}
    for code in [quicker.get(code.split(":")[0], code) for code in examples] + ["projective:q=3"]:
        said = kirkman_json("code", code, "--effort", 1)
        share = usable_share(make_array, code, said["disks"])
        assert share == pytest.approx(said["efficiency"], rel=0.01), code
    assert usable_share(make_array, code, 13, placement="rotated") == pytest.approx(
        said["efficiency_rotated"], rel=0.01)
    assert "23.1% usable" in kirkman("code", code).stdout


def test_plan_agrees_with_create_for_every_family_and_placement(make_array):
    layouts = [entry for disks in (21, 13) for entry in plan_for(disks)["layouts"]]
    for entry in {(entry["code"].split(":")[0], entry["placement"]): entry for entry in layouts}.values():
        share = usable_share(make_array, entry["code"], entry["disks"], placement=entry["placement"],
                             distributed_spares=entry["distributed_spares"])
        assert share == pytest.approx(entry["efficiency"], rel=0.01), entry


@pytest.mark.parametrize("disks", [8, 17])
def test_auto_takes_the_first_layout(make_array, disks):
    first = plan_for(disks)["layouts"][0]
    made = make_array(code="auto", disks=disks).json("create")
    keys = ("code", "placement", "distributed_spares")
    assert [made[key] for key in keys] == [first[key] for key in keys]


def test_the_default_layout_rebuilds_without_a_new_disk_and_then_survives_as_much(make_array):
    array = make_array(code=None, disks=24, file_size="8MiB", chunk_size="16KiB")
    model = Model(array.create().serve())
    model.fill()
    array.fail(5)
    array.run("wait", expect=None)
    assert array.status()["tolerates"] == 4
    array.fail(0, 11, 17, 23)
    model.check()


def test_auto_keeps_to_a_config_that_asks_for_no_distributed_spares(make_array):
    array = make_array(code="auto", disks=17, file_size="8MiB", distributed_spares=0)
    assert array.json("create")["distributed_spares"] == 0
    array.run("check")


def test_auto_keeps_the_layout_of_an_array_that_release_1_made(make_array):
    array = make_array(code="auto", disks=["d*.img"], file_size=None)
    run("tar", "-xJf", REPO / "tests/golden/format-1/clean.tar.xz", "-C", array.folder)
    array.run("check")
    status = array.serve().status()
    assert status["state"] == "healthy"
    assert (status["code"], status["placement"]) == ("affine:q=3,n=2,data=3", "fixed")
    assert status["code"] != plan_for(12)["layouts"][0]["code"]
