"""`kirkman code`, judged by arithmetic done here."""

from itertools import combinations

import pytest

from harness import kirkman, kirkman_json


def independent(report, cells):
    columns = [sum(1 << check for check in block) for block in report["blocks"]]
    columns += [1 << check for check in range(report["checks"])]
    basis = []
    for cell in cells:
        column = columns[cell]
        for vector in basis:
            column = min(column, column ^ vector)
        basis.append(column)
    return all(basis)


@pytest.mark.parametrize("spec, data, checks, k, resilience", [
    ("parity:n=4", 4, 1, 1, 1),
    ("grid:rows=3,cols=3", 9, 6, 2, 3),
    ("full:k=3,c=6", 20, 6, 3, 3),
    ("affine:q=4,n=2", 20, 16, 4, 4),
    ("steiner:c=15,data=20", 20, 15, 3, 5),
    ("kirkman:c=81", 1080, 81, 3, 5),
    ("transversal:q=8", 64, 32, 4, 7),
    ("field:q=5,split=3", 20, 18, 4, 5),
    ("steiner4:c=13", 13, 13, 4, 7),
    ("search:k=3,l=5,c=9", 12, 9, 3, 5),
])
def test_report(spec, data, checks, k, resilience):
    report = kirkman_json("code", spec.upper())
    assert [report[key] for key in ("code", "data", "checks", "k", "tolerates", "l", "l_exact")] == [
        spec, data, checks, k, k, resilience, True]
    assert report["servable"] == (data + checks <= 1024)
    assert len(report["blocks"]) == data
    assert report["group_sizes"] == [1 + sum(check in block for block in report["blocks"])
                                     for check in range(checks)]
    witness = report["witness"]["cells"]
    assert len(witness) == resilience + 1
    assert not independent(report, witness) and independent(report, witness[1:])


def test_each_class_of_a_resolution_covers_every_check_once():
    report = kirkman_json("code", "kirkman:c=33")
    assert len(report["resolution"]) == 16
    for members in report["resolution"]:
        assert sorted(check for index in members for check in report["blocks"][index]) == list(range(33))


def test_fatal_counts():
    report = kirkman_json("code", "steiner:c=7", "--fatal", 8)
    assert all(report["fatal_exact"])
    assert report["fatal"] == [sum(not independent(report, cells) for cells in combinations(range(12), size))
                               for size in range(9)]
    assert (report["bound"], report["below_bound"]) == (7, 2)
    assert kirkman_json("code", "rs:data=4,checks=2", "--fatal", 3)["fatal"] == [0, 0, 0, 20]


def test_the_matrix_shows_the_blocks():
    lines = kirkman("code", "affine:q=3,n=2").stdout.splitlines()
    rows = ["".join(line.split()[1:]) for line in lines[-9:]]
    drawn = [[check for check, row in enumerate(rows) if row[column] == "#"] for column in range(12)]
    assert drawn == kirkman_json("code", "affine:q=3,n=2")["blocks"]
    assert "--matrix draws it" in kirkman("code", "kirkman:c=45").stdout
    assert kirkman("code", "kirkman:c=45", "--matrix").stdout.count("#") == 1 + 3 * 330


def test_what_was_not_settled_is_marked():
    arguments = ("code", "affine:q=9,n=2", "--effort", 0.001, "--fatal", 14)
    report = kirkman_json(*arguments)
    assert not report["l_exact"] and 9 <= report["l"] < report["l_at_most"] == 17
    assert report["fatal_exact"] == [size <= report["l"] for size in range(15)]
    text = kirkman(*arguments).stdout
    assert "l is at least" in text and "sampled" in text


def test_a_weak_file_is_called_weak_and_its_name_stays_text(folder):
    path = folder / "mine\x1b[2J.txt"
    path.write_bytes(b"\xef\xbb\xbf{1,2,3,4}\r\n{1,2,3,5} # too close\r\n")
    report = kirkman_json("code", f"file:{path}")
    assert (report["l"], report["tolerates"], report["blocks"]) == (3, 3, [[0, 1, 2, 3], [0, 1, 2, 4]])
    text = kirkman("code", f"file:{path}").stdout
    assert "not a 4-ERC" in text and "\x1b" not in text


def test_mistakes():
    refusal = kirkman("code", "affine:q=6,n=2", expect=1)
    assert not refusal.stdout and "affine:q=5,n=2 or affine:q=7,n=2" in refusal.stderr
    kirkman("code", expect=64)
    kirkman("code", "parity:n=4", "--fatal", 65, expect=64)
