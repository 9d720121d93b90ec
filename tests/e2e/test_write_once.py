"""A stream that overwrites is written once, and nothing else costs more for it."""

import pytest

from harness import KIB, MIB, Model, wait_for

ROW = 12 * 64 * KIB


def written(array, counter="write_bytes"):
    return sum(disk[counter] for disk in array.status()["disks"])


def overwrite(array, size, payload):
    """From end to end, with several requests in flight, as a copy would."""
    client = array.connect()
    for offset in range(0, size, len(payload)):
        while client.aio_in_flight() >= 4:
            client.poll(-1)
        client.aio_pwrite(payload, offset)
    while client.aio_in_flight():
        client.poll(-1)
    client.flush()


def test_data_is_overwritten_again_and_again_at_two_bytes_a_byte(make_array):
    array = make_array(file_size="128MiB").create().serve()
    size = 96 * MIB  # many times the reserve, which is all that shadows have, however empty the rest is
    payloads = [bytes([turn]) * 4 * KIB + bytes(range(1, 251)) * 8000 for turn in range(1, 5)]
    payloads = [(payload * 2)[:2 * MIB] for payload in payloads]
    overwrite(array, size, payloads[0])
    for payload in payloads[1:]:
        before = written(array)
        overwrite(array, size, payload)
        assert (written(array) - before) / size <= 2.0
    array.kill()
    client = array.serve().connect()
    assert all(client.pread(2 * MIB, at) == payloads[-1] for at in range(0, size, 2 * MIB))
    report = array.scrub()
    assert (report["repaired"], report["lost"]) == (0, 0)


@pytest.mark.parametrize("code, disks, placement", [
    ("affine:q=3,n=2", 21, "fixed"), ("rs:data=4,checks=2", 9, "declustered"),
    ("projective:q=3", 13, "fixed")])
def test_a_new_array_is_no_smaller_than_one_without_the_map(make_array, code, disks, placement):
    sizes = [make_array(code, disks, placement=placement, file_size="128MiB").json("create", *flags)["size"]
             for flags in ((), ("--compatible",))]
    assert sizes[0] >= sizes[1]


def test_a_small_write_stays_in_place_and_costs_what_it_did(make_array):
    costs = []
    for flags in ((), ("--compatible",)):
        model = Model(make_array(file_size="32MiB").create(*flags).serve(), 16 * ROW)
        model.fill()
        model.array.restart()
        place, before = model.array.json("locate", ROW)["data"], written(model.array)
        for index in range(16):
            model.write(index * ROW, 4 * KIB, fua=True)
        costs.append(written(model.array) - before)
        assert model.array.json("locate", ROW)["data"] == place
    assert costs[0] <= costs[1]


def test_shadows_that_are_left_half_used_are_merged_for_the_next_stream(make_array):
    array = make_array("rs:data=2,checks=2", 4, file_size="128MiB", chunk_size="16KiB").create().serve()
    model = Model(array, 48 * MIB)
    model.fill()
    for offset in range(0, model.size, 3 * MIB):
        model.write(offset, 512 * KIB)
        model.flush()

    def streams_again():
        before = written(array, "log_write_bytes")
        model.write(0, 4 * MIB)
        model.flush()
        return written(array, "log_write_bytes") - before < MIB

    wait_for(streams_again, "a stream to bypass the log")
    model.verify()
