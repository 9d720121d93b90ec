"""What an export must hold, kept in memory beside the real one."""

import os
import random
from typing import Optional

import nbd

from .array import Array
from .daemon import Daemon
from .process import KIB, MIB


class Model:
    """Mirrors the first `size` bytes (default: all) of a served array that starts empty.

    Each operation goes to the export and, once acknowledged, to `data`. The model connects again by itself
    after the daemon is restarted. $KIRKMAN_SEED overrides the seed.
    """

    def __init__(self, array: Array, size: Optional[int] = None, seed: int = 1) -> None:
        self.array = array
        self.seed = int(os.environ.get("KIRKMAN_SEED", seed))
        print(f"model seed {self.seed}")
        self.random = random.Random(self.seed)
        self._connection: Optional[tuple[Daemon, nbd.NBD]] = None
        export_size: int = self.client.get_size()
        self.size = min(size or export_size, export_size)
        self.data = bytearray(self.size)

    @property
    def client(self) -> nbd.NBD:
        if not self._connection or self._connection[0] is not self.array.daemon:
            self._connection = (self.array.daemon, self.array.connect())
        return self._connection[1]

    def write(self, offset: int, length: int, fua: bool = False) -> None:
        """Writes random bytes."""
        self.put(offset, self.random.randbytes(length), fua)

    def put(self, offset: int, payload: bytes, fua: bool = False) -> None:
        assert offset + len(payload) <= self.size
        self.client.pwrite(payload, offset, nbd.CMD_FLAG_FUA if fua else 0)
        self.data[offset:offset + len(payload)] = payload

    def zero(self, offset: int, length: int, flags: int = 0) -> None:
        assert offset + length <= self.size
        self.client.zero(length, offset, flags)
        self.data[offset:offset + length] = bytes(length)

    def trim(self, offset: int, length: int) -> None:
        """A trim is a hint: each byte may become zero or stay, and is then held to that."""
        self.client.trim(length, offset)
        found = self.client.pread(length, offset)
        for start in range(0, length, 512):
            new = found[start:start + 512]
            old = self.data[offset + start:offset + start + len(new)]
            assert new in (old, bytes(len(new))) or all(n in (o, 0) for n, o in zip(new, old)), \
                f"a trim left foreign bytes near {offset + start} (seed {self.seed})"
        self.data[offset:offset + length] = found

    def flush(self) -> None:
        self.client.flush()

    def fill(self) -> None:
        """Writes every byte, and flushes."""
        for offset in range(0, self.size, 4 * MIB):
            self.write(offset, min(4 * MIB, self.size - offset))
        self.flush()

    def random_range(self) -> tuple[int, int]:
        """An offset and a length: from one byte to several rows, aligned or not."""
        unit = self.random.choice((1, 512, 4 * KIB, 4 * KIB))
        longest = self.random.choice((600, 8 * KIB, 8 * KIB, 160 * KIB, 2 * MIB))
        offset = self.random.randrange(self.size // unit) * unit
        length = self.random.randint(1, max(1, longest // unit)) * unit
        return offset, min(length, self.size - offset)

    def churn(self, operations: int) -> None:
        """Random writes, checked reads, zeroes, trims and flushes."""
        for _ in range(operations):
            offset, length = self.random_range()
            draw = self.random.random()
            if draw < 0.5:
                self.write(offset, length, fua=draw < 0.03)
            elif draw < 0.8:
                self.check(offset, length)
            elif draw < 0.89:
                self.zero(offset, length, nbd.CMD_FLAG_NO_HOLE if draw < 0.83 else 0)
            elif draw < 0.97:
                self.trim(offset, length)
            else:
                self.flush()

    def check(self, offset: int = 0, length: Optional[int] = None) -> None:
        """Reads a range (default: everything) and compares it."""
        end = self.size if length is None else offset + length
        for start in range(offset, end, 4 * MIB):
            expected = self.data[start:min(start + 4 * MIB, end)]
            found = self.client.pread(len(expected), start)
            if found != expected:
                first = next(i for i, (a, b) in enumerate(zip(found, expected)) if a != b)
                raise AssertionError(f"byte {start + first} is {found[first]:#04x}, "
                                     f"not {expected[first]:#04x} (seed {self.seed})")

    def verify(self) -> None:
        """Everything reads back, and a scrub finds nothing to repair."""
        self.check()
        report = self.array.scrub()
        assert (report["repaired"], report["lost"]) == (0, 0), f"scrub: {report} (seed {self.seed})"
