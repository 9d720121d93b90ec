"""Disks of mixed sizes are used whole, and an array follows its disks as they grow."""

import itertools
import os

import pytest

from harness import KIB, MIB, Model, wait_for


def make_disks(folder, sizes, prefix="d"):
    paths = [folder / f"{prefix}{index}.img" for index in range(len(sizes))]
    for path, size in zip(paths, sizes):
        path.touch()
        os.truncate(path, size * MIB)
    return paths


def spread(array):
    """A model with something in every part of the export."""
    model = Model(array)
    for offset in range(0, model.size - 64 * KIB, model.size // 40):
        model.write(offset, 64 * KIB)
    model.flush()
    return model


@pytest.mark.smoke
def test_mixed_disks_give_most_of_their_room_and_survive_every_pair(make_array, folder):
    sizes = [128] * 4 + [384] * 6
    array = make_array("auto", make_disks(folder, sizes), spare_delay="1h").create().serve()
    status = array.status()
    assert status["size"] >= 0.55 * sum(sizes) * MIB and status["unused_bytes"] == 0
    assert [zone["disks"] for zone in status["zones"]] == [10, 6]
    assert sum(zone["size"] for zone in status["zones"]) == status["size"]
    assert status["tolerates"] == min(zone["tolerates"] for zone in status["zones"]) >= 2
    assert status["code"] == max(status["zones"], key=lambda zone: zone["size"])["code"]

    client = array.connect()
    content = {offset: os.urandom(MIB)
               for offset in (0, status["zones"][0]["size"] - MIB // 2, status["size"] - MIB)}
    for offset, payload in content.items():
        client.pwrite(payload, offset)
    client.flush()
    for pair in itertools.combinations(range(10), 2):
        for disk in pair:
            assert "error" not in array.request({"command": "fail", "disk": disk})
        assert all(client.pread(MIB, offset) == payload for offset, payload in content.items()), pair
        for disk in pair:
            array.request({"command": "online", "disk": disk})
        array.request({"command": "wait"})


def test_an_explicit_code_says_what_it_leaves_and_a_reshape_gets_it(make_array, folder):
    array = make_array("rs:data=4,checks=2", make_disks(folder, [16, 16, 32, 32, 32, 32]))
    assert "kirkman reshape" in " ".join(array.run("create").stdout.split())
    model = spread(array.serve())
    assert array.status()["unused_bytes"] > 60 * MIB and "reshape" in array.run("status").stdout
    status = array.json("reshape")
    assert status["size"] > model.size + 25 * MIB and status["unused_bytes"] == 0
    assert status["tasks"]["reshape"]["written_bytes"] == 0
    assert [(zone["disks"], zone["tolerates"]) for zone in status["zones"]] == [(6, 2), (4, 2)]
    array.restart()
    model.verify()


@pytest.mark.parametrize("how", ["replaced", "grown while serving", "grown while stopped"])
def test_disks_twice_as_large_give_twice_the_room_and_nothing_moves(make_array, folder, how):
    # These need another level of checksum tables.
    array = make_array("rs:data=2,checks=2", 4, placement="rotated", file_size="600MiB").create().serve()
    client = array.connect()
    old_size, payload = client.get_size(), os.urandom(MIB)
    client.pwrite(payload, old_size - MIB)
    client.flush()
    place = array.json("locate", old_size - MIB)["data"]["offset"]
    if how == "grown while stopped":
        array.stop()
    for index, path in enumerate(make_disks(folder, [1200] * 4, "new" if how == "replaced" else "d")):
        if how == "replaced":
            array.run("replace", index, path, "--wait")
    if how == "grown while stopped":
        array.serve()
    wait_for(lambda: array.status()["unused_bytes"] > 4 * 590 * MIB, "the room to be noticed")

    status = array.json("reshape", "--wait")
    assert status["size"] >= 1.9 * old_size and len(status["zones"]) == 1
    assert array.json("locate", old_size - MIB)["data"]["offset"] == place
    client = array.connect()
    client.pwrite(payload, status["size"] - MIB)
    client.flush()
    array.kill()
    array.serve().fail(0, 1)
    client = array.connect()
    assert client.pread(2 * MIB, old_size - MIB) == payload + bytes(MIB)
    assert client.pread(MIB, status["size"] - MIB) == payload


def test_every_command_works_on_zones(make_array, folder):
    array = make_array("auto", make_disks(folder, [16] * 3 + [32] * 6), chunk_size="16KiB",
                       placement="declustered", distributed_spares=1, file_size=None, spare_delay="0s")
    array.create().serve()
    model = spread(array)
    assert len(array.status()["zones"]) == 2
    assert array.json("locate", model.size - 1)["data"]["disk"] >= 3

    array.run("fail", 8, "--wait")
    assert array.status()["disks"][8]["spared"]
    small, = make_disks(folder, [16], "small")
    assert "too small" in array.run("replace", 8, small, expect=1).stderr
    array.run("replace", 8, folder / "new.img", "--wait")
    for _ in range(50):
        model.check(model.size - 64 * KIB, 4 * KIB)
    array.run("balance", "--wait")
    array.run("grow", *make_disks(folder, [32], "more"))
    status = array.status()
    assert (status["state"], status["members"]) == ("healthy", 10) and status["size"] > model.size
    model.verify()


def test_every_zone_survives_each_domain(make_array, folder):
    paths = make_disks(folder, [16, 32, 32] * 4)
    shelves = [{"name": f"shelf{i}", "disks": paths[3 * i:3 * i + 3]} for i in range(4)]
    array = make_array("auto", paths, tables={"domain": shelves}, spare_delay="1h").create().serve()
    model = spread(array)
    assert len(array.status()["zones"]) == 2
    array.run("check")
    array.fail(3, 4, 5)
    model.check()
