"""Growth moves nothing; balancing spreads what is hot."""

import nbd
import pytest

from harness import KIB, MIB, Model

CHUNK = 16 * KIB
SETTINGS = dict(file_size="16MiB", chunk_size=CHUNK)


def grow(array, count):
    first = len(array.status()["disks"])
    array.run("grow", *(array.folder / f"d{index}.img" for index in range(first, first + count)))


def data_reads(array):
    return [disk["block_read_bytes"] for disk in array.status()["disks"] if disk["role"] == "data"]


def load_of(model, offsets):
    """The bytes that reading a block at each offset takes from each data member."""
    before = data_reads(model.array)
    for offset in offsets:
        model.check(offset, 4 * KIB)
    return [after - earlier for after, earlier in zip(data_reads(model.array), before)]


def filled(array):
    model = Model(array.create().serve())
    model.fill()
    array.restart()
    return model


@pytest.mark.smoke
def test_growth_reads_and_moves_nothing_and_either_config_fits(make_array):
    array = make_array("affine:q=3,n=2,data=3", 12, **SETTINGS)
    model = filled(array)
    probes = range(0, model.size, model.size // 7)
    places = [array.json("locate", offset)["data"] for offset in probes]
    grow(array, 3)
    status = array.status()
    assert (status["state"], status["tolerates"], status["size"]) == ("healthy", 3, 2 * model.size)
    assert (status["code"], status["room_to_grow"]) == ("affine:q=3,n=2,data=6", 6)
    assert all(disk["block_read_bytes"] == disk["block_write_bytes"] == 0 for disk in status["disks"])
    assert [array.json("locate", offset)["data"] for offset in probes] == places

    client = array.connect()
    assert client.get_size() == status["size"] and client.pread(MIB, model.size) == bytes(MIB)
    client.pwrite(b"new" * 100000, model.size)
    for settings in ({}, {"code": "affine:q=3,n=2,data=6", "disks": ["d*.img"]}):
        array.settings["array"].update(settings)
        array.write_config()
        array.run("check")
        array.restart()
        assert array.status()["state"] == "healthy" and "warning" not in array.daemon.log
    array.fail(0, 12, 13)
    model.check()
    assert array.connect().pread(300000, model.size) == b"new" * 100000


def test_a_client_that_is_told_of_a_growth_can_use_it_without_reconnecting(make_array):
    array = make_array("affine:q=3,n=2,data=3", 12, **SETTINGS).create().serve()
    client = array.connect(strict=False)
    grow(array, 1)
    size = array.status()["size"]
    client.pwrite(b"last", size - 4)
    assert client.pread(4, size - 4) == b"last"
    with pytest.raises(nbd.Error, match="No space"):
        client.pwrite(b"last", size - 3)


def test_a_config_that_is_ahead_of_the_growth_still_serves(make_array):
    array = make_array("affine:q=3,n=2,data=3", 12, **SETTINGS).create()
    array.settings["array"]["code"] = "affine:q=3,n=2,data=4"
    array.write_config()
    assert "more data disks than the labels" in array.run("check", expect=1).stderr
    assert "kirkman grow" in array.serve().daemon.log
    grow(array, 1)
    array.run("check")


def test_growth_that_cannot_be_done_changes_nothing(make_array):
    array = make_array("affine:q=3,n=2,data=10", 19, **SETTINGS).create().serve()
    before = array.status()
    new = [array.folder / f"new{index}.img" for index in range(3)]
    for paths in (new, [new[0], new[0]], [new[0], array.disk(4)]):
        array.run("grow", *paths, expect=1)
    assert (array.status()["size"], array.status()["members"]) == (before["size"], 19)
    assert not any(path.exists() for path in new)


def test_balance_spreads_reads_that_hit_the_first_chunk_of_every_row(make_array):
    array = make_array(**SETTINGS)
    model = filled(array)
    assert "nothing to balance" in array.run("balance", "--dry-run").stdout
    hot = range(0, model.size, 12 * CHUNK)
    load = load_of(model, hot)
    assert load[0] == sum(load) > 0

    preview = array.json("balance", "--dry-run")
    before = [disk["load_before"] for disk in preview["disks"][:12]]
    after = [disk["load_after"] for disk in preview["disks"][:12]]
    assert before[0] == sum(before) and max(after) <= 1.3 * sum(after) / 12
    assert "would move" in array.run("balance", "--dry-run").stdout
    assert all(disk["block_write_bytes"] == 0 for disk in array.status()["disks"])

    assert 0 < array.json("balance", "--wait")["moved_bytes"] < model.size / 4
    array.restart()
    load = load_of(model, hot)
    print("busiest / mean:", max(load) / (sum(load) / 12))
    assert max(load) <= 1.3 * sum(load) / 12
    model.verify()


def test_balance_spreads_hot_data_onto_members_added_by_grow(make_array):
    array = make_array("affine:q=3,n=2,data=3", 12, **SETTINGS)
    model = filled(array)
    grow(array, 3)
    hot = range(0, model.size, CHUNK)
    assert load_of(model, hot)[3:] == [0, 0, 0]
    array.run("balance", "--wait")
    array.restart()
    load = load_of(model, hot)
    print("busiest / mean:", max(load) / (sum(load) / 6))
    assert min(load) > 0 and max(load) <= 1.3 * sum(load) / 6
    model.verify()
