"""`kirkman code` on the families that are not erasure-resilient codes."""

from math import comb

import pytest

from harness import kirkman, kirkman_json


def fields(report, *names):
    return tuple(report[name] for name in names)


def test_binary_plane():
    report = kirkman_json("code", "projective:q=4", "--fatal", 7)
    assert fields(report, "disks", "data", "checks", "tolerates") == (21, 11, 10, 5)
    assert fields(report, "distance", "locality", "availability", "stopping_size") == (6, 4, 5, 6)
    assert report["update_cost"] == report["update_cells"] == {"min": 6, "mean": 6, "max": 6}
    assert report["fatal"] == [0, 0, 0, 0, 0, 0, 168, 2520]
    for line in range(21):
        points = {(line + difference) % 21 for difference in report["difference_set"]}
        assert len(points & set(report["stopping_set"])) != 1


def test_ternary_checks_take_two_cells():
    report = kirkman_json("code", "projective:q=3")
    assert fields(report, "disks", "data", "checks", "tolerates", "servable") == (13, 6, 14, 5, True)
    assert (report["update_cost"]["max"], report["update_cells"]["max"]) == (6, 11)


def test_a_plane_over_a_larger_prime_shows_what_its_checks_cost():
    report = kirkman_json("code", "projective:q=5", "--fatal", 3)
    assert fields(report, "length", "dimension", "distance", "servable") == (31, 15, 10, True)
    assert fields(report, "cells_per_check", "checks", "tolerates", "fatal") == (3, 48, 9, [0, 0, 0, 0])
    assert report["update_cells"]["min"] == 1 + 3 * 9


def test_an_lrc_shows_its_share_against_the_maximum():
    report = kirkman_json("code", "lrc:data=18,groups=3,global=3")
    assert fields(report, "disks", "data", "global", "tolerates", "efficiency") == (24, 18, 3, 4, 0.75)
    assert report["repair_reads"] == {"data_min": 6, "data_max": 6, "mean": 7.5}
    five, six = report["decodable"]
    # Five are fatal if they all lie in one group and the global checks.
    assert five["share"] == pytest.approx(1 - 3 * comb(10, 5) / comb(24, 5), abs=1e-4)
    assert all(size["exact"] and size["share"] == size["maximum"] for size in (five, six))


def test_global_checks_on_a_design():
    report = kirkman_json("code", "affine:q=3,n=2,global=1", "--fatal", 5, "--effort", 0.1)
    assert fields(report, "disks", "tolerates", "fatal") == (22, 4, [0, 0, 0, 0, 0, 12])


def test_transversal_design():
    report = kirkman_json("code", "repetition:design=td,rho=3,alpha=4,any=4")
    assert fields(report, "disks", "data", "tolerates") == (12, 11, 8)
    assert report["batch"] == report["batch_at_most"] == [11, 10, 8]
    assert report["capacity"] == report["capacity_at_most"] == [0, 4, 7, 9, 11, 12, 12, 14, 15, 15, 16]


def test_steiner_labelling():
    report = kirkman_json("code", "repetition:design=steiner,v=15")
    assert fields(report, "min_sum", "max_sum", "diff_sum") == (15, 31, 16)
    assert report["ratio_sum"] == pytest.approx(31 / 15, abs=0.001)
    assert report["sum_bounds"] == {"min_sum": 15, "max_sum": 27, "diff_sum": 16, "ratio_sum": 2}


@pytest.mark.parametrize("spec, line", [
    ("rs:data=8,checks=2", "from any 8 other disks"),
    ("raid6:disks=10", "rs:data=8,checks=2"),
    ("lrc:data=12,groups=2,global=2", "86.1538% of 4 failures; the most that any factors could is 86.1538%"),
    ("projective:q=3", "fixed placement leaves 23.1% of equal disks usable"),
    ("projective:q=7", "length 57, dimension 28, distance 14, over GF(7)"),
    ("repetition:design=affine,q=3", "t = 9 7 6 with 0 to 2 disks down"),
    ("repetition:design=steiner,v=13", "DiffSum     14   bound: at least 14"),
])
def test_text(spec, line):
    assert line in kirkman("code", spec).stdout
