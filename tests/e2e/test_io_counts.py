"""How much member I/O a request costs. These counts have no noise, and are what spinning disks feel."""

import pytest

from harness import KIB, MIB, Model, wait_for

BLOCK = 4 * KIB
ROW = 12 * 64 * KIB


class Meter:
    """The member I/O since it was made, once the stage has drained."""

    def __init__(self, array):
        self.array = array
        self.start = self.settled()

    def settled(self):
        wait_for(lambda: self.array.status()["staged_bytes"] == 0, "the stage to drain")
        return self.array.status()["disks"]

    def by_disk(self, field):
        moved = {now["index"]: now[field] - then[field] for then, now in zip(self.start, self.settled())}
        return {index: amount for index, amount in moved.items() if amount}

    def total(self, field):
        return sum(self.by_disk(field).values())


@pytest.mark.parametrize("code, disks, k", [
    ("affine:q=3,n=2", 21, 3), ("grid:rows=4,cols=4", 24, 2), ("affine:q=3,n=3", 144, 3)])
def test_a_small_write_costs_the_update_penalty(make_array, code, disks, k):
    array = make_array(code=code, disks=disks).create().serve()
    model = Model(array, 16 * MIB)
    model.fill()
    offset = 5 * MIB + 3 * BLOCK
    place = array.json("locate", offset)
    touched = {cell["disk"]: BLOCK for cell in [place["data"], *place["checks"]]}
    assert len(touched) == k + 1

    meter = Meter(array)
    model.write(offset, BLOCK, fua=True)
    assert meter.by_disk("block_read_bytes") == touched
    assert meter.by_disk("block_write_bytes") == touched
    assert meter.by_disk("log_write_bytes") == {disk: 2 * BLOCK for disk in touched}


def test_small_writes_share_their_log_records(array):
    model = Model(array, 8 * MIB)
    model.fill()
    meter = Meter(array)
    for row in range(10):
        for block in range(16):
            model.write(row * ROW + block * BLOCK, BLOCK)
    model.flush()
    in_place = meter.total("block_write_bytes")
    assert in_place == 160 * 4 * BLOCK
    assert meter.total("log_write_bytes") < 1.5 * in_place


@pytest.mark.parametrize("request_size", [128 * KIB, MIB])
def test_sequential_writes_merge_into_whole_rows(make_array, request_size):
    array = make_array(file_size="256MiB").create().serve()
    size = 128 * ROW
    model = Model(array, size)
    for most_written in (1.9, 3.7):
        payload = model.random.randbytes(size)
        meter = Meter(array)
        for offset in range(0, size, request_size):
            model.put(offset, payload[offset:offset + request_size])
        model.flush()
        written, read = meter.total("write_bytes") / size, meter.total("read_bytes") / size
        print(f"member bytes for each client byte: {written:.3f} written, {read:.4f} read")
        assert 1.75 <= written <= most_written
        assert read <= 0.03
    model.check()


@pytest.mark.smoke
def test_a_degraded_read_of_one_block_reads_one_group(array):
    model = Model(array, 4 * MIB)
    model.fill()
    place = array.json("locate", BLOCK)
    array.fail(place["data"]["disk"])
    groups = [{cell["disk"]: BLOCK for cell in group} for group in place["groups"]]
    assert [len(group) for group in groups] == [4, 4, 4]

    # A read that lags on a busy machine is hedged, and is then no measure of this.
    for _ in range(20):
        meter = Meter(array)
        hedged = array.status()["counters"]["hedged_reads"]
        model.check(BLOCK, BLOCK)
        if array.status()["counters"]["hedged_reads"] == hedged:
            break
    assert meter.by_disk("read_bytes") in groups


def test_unwritten_and_trimmed_space_is_read_with_no_io(array):
    model = Model(array, 8 * MIB)
    model.write(0, 4 * ROW)
    model.flush()
    model.zero(ROW, 3 * ROW)
    model.flush()
    meter = Meter(array)
    model.check(ROW)
    assert meter.total("read_bytes") == 0

    model.write(ROW, 3 * ROW)
    model.flush()
    assert meter.total("log_write_bytes") < 0.1 * meter.total("block_write_bytes")


def test_a_long_degraded_read_decodes_from_what_it_reads_anyway(array):
    model = Model(array, 4 * ROW)
    model.fill()
    array.fail(0)
    for _ in range(20):
        meter = Meter(array)
        hedged = array.status()["counters"]["hedged_reads"]
        model.check(ROW, 2 * ROW)
        if array.status()["counters"]["hedged_reads"] == hedged:
            break
    assert meter.total("read_bytes") == 2 * ROW
