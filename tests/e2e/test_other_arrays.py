"""Arrays with global checks, over odd primes, and with a code that is named by its RAID level."""

import struct

import pytest

from harness import KIB, MIB, Model


def small(make_array, code, disks, **settings):
    return make_array(code, disks, chunk_size="16KiB", file_size="16MiB", **settings)


def incompatible_features(array):
    header = array.disk(0).read_bytes()[:512]
    return struct.unpack_from("<Q", header, 24)[0], header[144:400].rstrip(b"\0").decode()


@pytest.mark.parametrize("code, disks, settings", [
    ("lrc:data=18,groups=3,global=3", 24, {"placement": "rotated"}),
    ("lrc:data=6,groups=2,global=2", 13, {"placement": "declustered"}),
    ("affine:q=3,n=2,global=2", 23, {}),
    ("projective:q=7", 57, {}),
])
def test_a_rebuild_at_full_tolerance_restores_every_block(make_array, folder, code, disks, settings):
    array = small(make_array, code, disks, **settings).create().serve()
    assert incompatible_features(array) == (7, "codes-2, flush-log, map")
    model = Model(array, 2 * MIB)
    model.fill()
    places = array.json("locate", 0)
    holders = list(dict.fromkeys(place["disk"] for place in (places["data"], *places["checks"])))
    lost = holders[:array.status()["tolerates"]]
    array.fail(*lost)
    model.churn(10)
    for disk in lost:
        array.run("replace", disk, folder / f"new{disk}.img")
    array.run("wait")
    assert array.status()["state"] == "healthy"
    model.verify()


def test_an_lrc_rebuilds_a_data_disk_from_its_group(make_array, folder):
    array = make_array("lrc:data=18,groups=3,global=3", 24, file_size="16MiB").create().serve()
    Model(array, 18 * MIB).fill()
    array.fail(7)
    before = array.status()["disks"]
    array.run("replace", 7, folder / "new.img", "--wait")
    read = [new["read_bytes"] - old["read_bytes"] for old, new in zip(before, array.status()["disks"])]
    assert {disk for disk in range(24) if disk != 7 and read[disk] > 256 * KIB} == {6, 8, 9, 10, 11, 19}


@pytest.mark.parametrize("name, settings, code, placement, tolerates", [
    ("raid5", {}, "parity:n=5", "rotated", 1),
    ("RAID6", {"placement": "fixed"}, "rs:data=4,checks=2", "fixed", 2),
    ("raidz2", {"placement": "declustered", "distributed_spares": 1}, "rs:data=3,checks=2", "declustered", 2),
    ("raidz3", {}, "rs:data=3,checks=3", "rotated", 3),
    ("mirror", {}, "mirror:disks=6", "fixed", 5),
])
def test_a_name_gives_the_matching_code_and_starts_it(make_array, name, settings, code, placement, tolerates):
    array = small(make_array, name, 6, **settings).create().serve()
    status = array.status()
    assert (status["code"], status["placement"], status["tolerates"]) == (code, placement, tolerates)
    assert incompatible_features(array) == (6, "flush-log, map")


@pytest.mark.parametrize("code, disks, same, other", [
    ("raid6", 5, "rs:data=3,checks=2", "raid5"),
    ("grid:rows=2,cols=2,global=1", 9, "grid:rows=2,cols=2,data=4,global=1", "grid:rows=2,cols=2"),
    ("grid:rows=2,cols=2,data=3,global=1", 8, "grid:global=1,data=3,rows=2,cols=2",
     "grid:rows=2,cols=2,global=1"),
])
def test_a_config_may_restate_the_code_but_not_change_it(make_array, code, disks, same, other):
    array = small(make_array, code, disks).create()
    array.settings["array"]["code"] = same
    array.write_config()
    array.serve().stop()
    array.settings["array"]["code"] = other
    array.write_config()
    assert "contradicts the labels" in array.run("serve", expect=None).stderr
