"""A background writer that knows what each block may hold, even after errors and crashes."""

import random
import struct
import threading
from contextlib import contextmanager
from typing import Iterator, Optional

import nbd

from .array import Array
from .process import MIB, TIMEOUT, wait_for

BLOCK, SECTOR = 4096, 512
STAMP = struct.Struct("<QQ")


def stamped(block: int, version: int) -> bytes:
    return STAMP.pack(block, version) * (BLOCK // STAMP.size) if version else bytes(BLOCK)


class Ledger:
    """Fills `size` bytes from `start` with blocks that name their address and version."""

    def __init__(self, array: Array, size: int = 4 * MIB, seed: int = 1, start: int = 0,
                 prefill: bool = True) -> None:
        self.array = array
        self.start = start
        self.random = random.Random(seed)
        self.sent = [0] * (size // BLOCK)
        self.acknowledged = self.sent.copy()
        self.flushed = self.sent.copy()
        self.writes = 0
        self.error: Optional[nbd.Error] = None
        if prefill:
            client = array.connect()
            self._write(client, 0, len(self.sent))
            self._flush(client)

    def _write(self, client: nbd.NBD, first: int, count: int) -> None:
        blocks = range(first, min(first + count, len(self.sent)))
        for block in blocks:
            self.sent[block] += 1
        payload = b"".join(stamped(block, self.sent[block]) for block in blocks)
        client.pwrite(payload, self.start + first * BLOCK)
        for block in blocks:
            self.acknowledged[block] = self.sent[block]
        self.writes += 1

    def _flush(self, client: nbd.NBD) -> None:
        client.flush()
        self.flushed = self.acknowledged.copy()

    def _run(self, client: nbd.NBD, stop: threading.Event) -> None:
        try:
            while not stop.wait(0.0005):
                self._write(client, self.random.randrange(len(self.sent)), self.random.choice((1, 1, 2, 20)))
                if self.random.random() < 0.1:
                    self._flush(client)
        except nbd.Error as error:
            self.error = error

    @contextmanager
    def writing(self, may_fail: bool = False) -> Iterator[None]:
        """Writes and flushes at random until the block ends, or until the first error."""
        stop = threading.Event()
        self.error = None
        thread = threading.Thread(target=self._run, args=(self.array.connect(), stop), daemon=True)
        thread.start()
        try:
            self.wait_for_writes(20)
            yield
        finally:
            stop.set()
            thread.join(TIMEOUT)
        assert not thread.is_alive(), "a request was never answered"
        assert may_fail or not self.error, self.error

    def wait_for_writes(self, count: int) -> None:
        goal = self.writes + count
        wait_for(lambda: self.writes >= goal or self.error, f"{count} more writes")

    def check(self, power_was_cut: bool = False) -> None:
        """No sector is older than its last acknowledged write or, after a power cut, its last flushed one."""
        oldest = self.flushed if power_was_cut else self.acknowledged
        data = self.array.connect().pread(len(self.sent) * BLOCK, self.start)
        for block, newest in enumerate(self.sent):
            versions = []
            for at in range(block * BLOCK, (block + 1) * BLOCK, SECTOR):
                version = STAMP.unpack_from(data, at)[1]
                assert oldest[block] <= version <= newest, \
                    f"byte {at} has version {version}, not {oldest[block]} to {newest}"
                assert data[at:at + SECTOR] == stamped(block, version)[:SECTOR], f"byte {at} is garbage"
                versions.append(version)
            self.acknowledged[block] = min(versions)

    def verify(self) -> None:
        self.check()
        report = self.array.scrub()
        assert (report["repaired"], report["lost"]) == (0, 0), report
