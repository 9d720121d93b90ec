"""`kirkman code` on the families that are not erasure-resilient codes."""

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


def test_a_plane_that_cannot_be_served_still_has_figures():
    report = kirkman_json("code", "projective:q=5")
    assert fields(report, "length", "dimension", "distance", "servable") == (31, 15, 10, False)
    refused = kirkman("code", "projective:q=5", "--fatal", 3, expect=1)
    assert "leave out --fatal" in refused.stderr


def test_transversal_design():
    report = kirkman_json("code", "repetition:design=td,rho=3,alpha=4,any=4")
    assert fields(report, "disks", "data", "tolerates") == (12, 11, 8)
    assert report["batch"] == report["batch_at_most"] == [11, 10, 8]
    assert report["capacity"] == report["capacity_at_most"] == [0, 4, 7, 9, 11, 12, 12, 14, 15, 15, 16]


def test_steiner_labelling():
    report = kirkman_json("code", "repetition:design=steiner,v=15")
    assert fields(report, "labelling", "min_sum", "max_sum", "diff_sum") == ("Theorem 8", 13, 32, 19)
    assert report["ratio_sum"] == pytest.approx(32 / 13, abs=0.001)
    assert report["sum_bounds"] == {"min_sum": 15, "max_sum": 27, "diff_sum": 16, "ratio_sum": 2}


@pytest.mark.parametrize("spec, line", [
    ("rs:data=8,checks=2", "from any 8 other disks"),
    ("projective:q=7", "length 57, dimension 28, distance 14, over GF(7)"),
    ("repetition:design=affine,q=3", "t = 9 7 6 with 0 to 2 disks down"),
    ("repetition:design=steiner,v=13", "DiffSum     20   bound: at least 14"),
])
def test_text(spec, line):
    assert line in kirkman("code", spec).stdout
