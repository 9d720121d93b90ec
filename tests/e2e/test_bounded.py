"""Whatever clients send within the limits, the daemon's fibers, pieces and memory stay within bounds."""

import random
import re
from pathlib import Path

import nbd
import pytest

from harness import GIB, KIB, MIB, Model, run, wait_for
from harness.failures import GRID, filled, serve_small, status
from harness.wire import Command, Wire, request_bytes

BLOCK = 4 * KIB


def test_a_block_written_a_byte_at_a_time_does_not_pile_up(make_array):
    array = serve_small(make_array, code="parity:n=2", disks=3)
    data = random.Random(1).randbytes(BLOCK)
    offsets = random.Random(2).sample(range(BLOCK), BLOCK)
    wire = Wire(array.socket).open()
    for first in range(0, BLOCK, 128):
        batch = offsets[first:first + 128]
        wire.send(b"".join(request_bytes(Command.WRITE, at, 1) + data[at:at + 1] for at in batch))
        assert [wire.reply()[0] for _ in batch] == [0] * len(batch)
    assert wire.error_of(Command.FLUSH) == 0
    assert status(array)["counters"]["transactions"] >= BLOCK // 256
    array.restart()
    assert array.connect().pread(BLOCK, 0) == data


def test_sectors_that_fill_a_block_between_them_need_none_of_its_old_bytes(make_array):
    array = serve_small(make_array, code="parity:n=1", disks=2)
    model = filled(array, MIB)
    array.inject(0, "corrupt", offset=(at := array.json("locate", 0)["data"]["offset"]), length=BLOCK)
    array.inject(1, "corrupt", offset=at, length=BLOCK)
    wire = Wire(array.socket).open()
    parts = [(2049, 2047), (0, 63), (62, 1987)]
    wire.send(b"".join(request_bytes(Command.WRITE, at, length) + b"x" * length for at, length in parts))
    assert [wire.reply()[0] for _ in parts] == [0, 0, 0]
    model.flush()
    assert model.client.pread(BLOCK, 0) == b"x" * BLOCK


@pytest.mark.parametrize("command", [Command.READ, Command.CACHE])
def test_requests_that_wait_for_tables_do_not_each_take_a_fiber(make_array, command):
    array = make_array(code="parity:n=2", disks=3, file_size="4TiB").create().serve()
    model = filled(array, MIB)
    for disk in range(3):
        array.inject(disk, "hang")
    draw = random.Random(1)
    wires = [Wire(array.socket).open() for _ in range(16)]
    for wire in wires:
        wire.send(b"".join(request_bytes(command, draw.randrange(2000) * GIB, BLOCK) for _ in range(256)))
    if command == Command.READ:
        wait_for(lambda: status(array)["counters"]["reads"] >= 16 * 256, "the reads to arrive")
    for disk in range(3):
        array.inject(disk, "clear")
    for wire in wires:
        assert {wire.reply(BLOCK if command == Command.READ else 0)[0] for _ in range(256)} == {0}
    # A fiber's stack is kept for reuse, so these are as many as there ever were at once.
    maps = Path(f"/proc/{array.daemon.pid}/maps").read_text()
    mappings = re.findall(r"^(\w+)-(\w+) ---p", maps, re.MULTILINE)
    guards = sum(int(end, 16) - int(start, 16) == 64 * KIB for start, end in mappings)
    assert 64 <= guards < 1024
    model.check()


def test_transactions_that_must_decode_are_smaller(make_array):
    """Each write to the absent member holds the blocks and the table pages of a whole group."""
    array = serve_small(make_array, code="rs:data=30,checks=2", disks=32, chunk_size="4KiB",
                        cache={"size": "8MiB"})
    rows, row_bytes = 240, 30 * BLOCK
    model = filled(array, rows * row_bytes)
    array.fail(0)
    wire = Wire(array.socket).open()
    wire.send(b"".join(request_bytes(Command.WRITE, row * row_bytes, BLOCK) + b"x" * BLOCK
                       for row in range(rows)))
    assert {wire.reply()[0] for _ in range(rows)} == {0}
    model.flush()
    # This cache allows a transaction 30 table pages, which is one such group, or five writes that need none.
    assert status(array)["counters"]["transactions"] > rows // 2


def test_only_a_client_that_allows_it_gives_space_back(make_array, folder):
    for index in range(8):
        run("fallocate", "-l", "16M", folder / f"d{index}.img")
    array = serve_small(make_array, code=GRID, disks=8, file_size=None)
    model = Model(array, 24 * MIB)
    model.fill()

    def allocated():
        model.flush()
        array.restart()
        return sum(array.disk(index).stat().st_blocks for index in range(8)) * 512

    whole = allocated()
    model.zero(0, 8 * MIB, nbd.CMD_FLAG_NO_HOLE)
    model.put(8 * MIB, bytes(8 * MIB))
    assert allocated() >= whole
    model.zero(16 * MIB, 8 * MIB)
    assert allocated() <= whole - 15 * MIB
    model.verify()
