"""Structured reads send zeroes as holes."""

import random

import nbd
import pytest

from harness import KIB, MIB, SMALL


@pytest.fixture
def client(make_array):
    return make_array(**SMALL).create().serve().connect()


def read_in_chunks(client, offset, length, flags=0):
    """The data, and the chunks that brought it, as (kind, offset, length)."""
    chunks = []

    def note(data, start, kind, error):
        chunks.append(({nbd.READ_DATA: "data", nbd.READ_HOLE: "hole"}[kind], start, len(data)))
        return 0

    return client.pread_structured(length, offset, note, flags), sorted(chunks, key=lambda chunk: chunk[1])


def test_unwritten_and_trimmed_space_is_sent_as_holes(client):
    assert read_in_chunks(client, 0, 4 * KIB) == (bytes(4 * KIB), [("hole", 0, 4 * KIB)])
    client.pwrite(b"x" * 256 * KIB, 64 * KIB)
    client.trim(16 * KIB, 80 * KIB)  # too short to be worth two more chunks
    client.trim(32 * KIB, 128 * KIB)
    client.pwrite(b"y", MIB - 1)
    assert read_in_chunks(client, 100, MIB - 100)[1] == [
        ("hole", 100, 64 * KIB - 100), ("data", 64 * KIB, 64 * KIB), ("hole", 128 * KIB, 32 * KIB),
        ("data", 160 * KIB, 160 * KIB), ("hole", 320 * KIB, 700 * KIB), ("data", 1020 * KIB, 4 * KIB)]
    assert read_in_chunks(client, 0, MIB, nbd.CMD_FLAG_DF)[1] == [("data", 0, MIB)]


def test_the_chunks_cover_any_read_exactly(client):
    seed = 16
    print("seed", seed)
    draws, model = random.Random(seed), bytearray(6 * MIB)
    for _ in range(80):
        data = draws.randbytes(draws.choice([1, 4 * KIB, 50 * KIB]))
        offset = draws.randrange(0, len(model) - len(data), draws.choice([1, 4 * KIB]))
        client.pwrite(data, offset)
        model[offset:offset + len(data)] = data
    for _ in range(60):
        length = draws.randrange(1, draws.choice([8 * KIB, 200 * KIB, 5 * MIB]))
        offset = draws.randrange(len(model) - length)
        data, chunks = read_in_chunks(client, offset, length)
        assert data == model[offset:offset + length]
        ends = [start + size for _, start, size in chunks]
        assert [offset, *ends] == [*(start for _, start, _ in chunks), offset + length]
