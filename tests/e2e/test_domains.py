"""Failure domains that overlap: shelves, crossed by power rails."""

import pytest

from harness import Model

SETTINGS = dict(file_size="8MiB", chunk_size="16KiB", cache={"size": "8MiB"})


def rack(shelves, rails):
    disks = range(shelves * rails)
    return {**{f"shelf{n}": [disk for disk in disks if disk // rails == n] for n in range(shelves)},
            **{f"rail{n}": [disk for disk in disks if disk % rails == n] for n in range(rails)}}


def tables(domains):
    return [{"name": name, "disks": [f"d{disk}.img" for disk in disks]} for name, disks in domains.items()]


@pytest.mark.parametrize("code, shelves, rails, keys", [
    ("affine:q=3,n=2,data=9", 3, 6, dict(placement="fixed")),
    ("full:k=3,c=6,data=10", 4, 4, dict(placement="rotated")),
    ("rs:data=5,checks=2", 4, 4, dict(placement="declustered", distributed_spares=1)),
    ("auto", 3, 4, {}),
])
def test_each_shelf_and_each_rail_can_be_lost(make_array, code, shelves, rails, keys):
    domains = rack(shelves, rails)
    array = make_array(code, shelves * rails, tables={"domain": tables(domains)}, **SETTINGS, **keys)
    array.run("check")
    model = Model(array.create().serve())
    model.fill()
    array.stop()
    assert array.json("check")["notes"] == []
    for name, disks in domains.items():
        away = [array.disk(disk).rename(array.disk(disk).with_suffix(".away")) for disk in disks]
        assert array.serve("--read-only").status()["state"] == "degraded", name
        model.check()
        array.stop()
        for path in away:
            path.rename(path.with_suffix(".img"))


@pytest.mark.parametrize("domains, words", [
    (rack(3, 2), ['"rail0" has 3 disks', "more checks"]),
    ({"shelf": [0, 1, 0]}, ["d0.img is in this domain already"]),
])
def test_what_cannot_be_survived_is_refused_before_any_write(make_array, domains, words):
    array = make_array("rs:data=4,checks=2", 6, tables={"domain": tables(domains)}, **SETTINGS)
    for command in ("check", "create"):
        refusal = array.run(command, expect=1).stderr
        assert all(word in refusal for word in words), refusal
    assert not list(array.folder.glob("*.img"))


def test_check_finds_members_by_label_and_notes_a_domain_that_has_become_fatal(make_array):
    domains = {"near": [0, 4], "far": [2, 3, 4]}
    array = make_array("grid:rows=2,cols=2", 8, tables={"domain": tables(domains)}, **SETTINGS).create()
    assert array.json("check")["notes"] == []
    # Disk 0 and its two checks are fatal. Bring the other check to a path that the domain lists.
    array.settings["domain"] = tables({**domains, "near": [0, 4, 7]})
    array.write_config()
    assert array.json("check")["notes"] == []
    parked = array.disk(6).rename(array.folder / "parked")
    array.disk(7).rename(array.disk(6))
    parked.rename(array.disk(7))
    (note,) = array.json("check")["notes"]
    assert 'would not survive the loss of domain "near"' in note
    assert array.serve().status()["state"] == "healthy"


@pytest.mark.parametrize("shelf, fatal", [([0, 1, 7], False), ([3, 4, 5, 6, 7], True)])
def test_growth_warns_of_a_domain_that_it_makes_fatal(make_array, shelf, fatal):
    array = make_array("full:k=3,c=4,data=3", 7, **SETTINGS).create().serve()
    array.settings["domain"] = tables({"shelf": shelf})
    array.write_config()
    assert ('domain "shelf"' in array.run("grow", array.folder / "d7.img").stderr) == fatal
    assert len(array.json("check")["notes"]) == fatal
