"""AG(2,3) through libnbd, against a model in memory: with members gone, killed, and with garbage on disk."""

import random
import struct
from concurrent.futures import ThreadPoolExecutor

import nbd
import pytest

from harness import KIB, MIB, Model, overwrite, wait_for

SECTOR = 512


@pytest.mark.parametrize("gone", [(), (4,), (0, 7, 13), (0, 1, 2, 3, 12)], ids=lambda gone: len(gone))
def test_random_requests_agree_with_the_model_across_restarts(make_array, gone):
    array = make_array(cache={"size": "16MiB"}).create().serve()
    model = Model(array, 12 * MIB, seed=len(gone))
    model.churn(150)
    array.fail(*gone[::2])
    model.churn(100)
    array.stop()
    for index in gone:
        array.disk(index).unlink()
    array.serve()
    assert array.status()["state"] == ("degraded" if gone else "healthy")
    model.check()
    model.churn(150)
    array.kill()
    array.serve()
    model.check()
    model.churn(100)
    array.restart()
    model.verify()


class Writer:
    """Keeps writes in flight on one connection until it dies. Each sector says which write made it."""

    DEPTH, SECTORS = 16, 4 * MIB // SECTOR

    def __init__(self, number):
        self.base = number * self.SECTORS
        self.random = random.Random(number)
        self.acknowledged = [0] * self.SECTORS
        self.in_flight = {}
        self.serial = self.answered = 0

    def content(self, sector, serial):
        return struct.pack("<QQ", self.base + sector, serial) * (SECTOR // 16) if serial else bytes(SECTOR)

    def start_write(self, client):
        count = self.random.choice((1, 8, 8, 24, 300, 2500))
        first = self.random.randrange(self.SECTORS - count)
        if any(first < other.stop and other.start < first + count for other in self.in_flight.values()):
            return False
        serial = self.serial = self.serial + 1
        sectors = self.in_flight[serial] = range(first, first + count)

        def done(error):
            if error.value == 0:
                self.acknowledged[first:first + count] = [serial] * count
                del self.in_flight[serial]
                self.answered += 1
            return 1

        payload = b"".join(self.content(sector, serial) for sector in sectors)
        client.aio_pwrite(payload, (self.base + first) * SECTOR, done)
        return True

    def run(self, client):
        with pytest.raises(nbd.Error):
            while True:
                if len(self.in_flight) == self.DEPTH or not self.start_write(client):
                    assert client.aio_in_flight() > 0 or not client.aio_is_ready(), "a write failed"
                    client.poll(-1)

    def check(self, client):
        """A write that was never answered may have landed, in whole sectors."""
        found = client.pread(self.SECTORS * SECTOR, self.base * SECTOR)
        unanswered = {sector: serial for serial, sectors in self.in_flight.items() for sector in sectors}
        for sector, serial in enumerate(self.acknowledged):
            content = found[sector * SECTOR:(sector + 1) * SECTOR]
            if content != self.content(sector, serial):
                assert sector in unanswered and content == self.content(sector, unanswered[sector]), \
                    f"sector {self.base + sector} holds {content[:16].hex()}, not write {serial}"
                self.acknowledged[sector] = unanswered[sector]
        self.in_flight.clear()
        self.answered = 0


@pytest.mark.parametrize("gone", [(), (0, 5, 14)], ids=["healthy", "degraded"])
def test_kill_under_load_keeps_every_acknowledged_write_though_none_was_flushed(make_array, gone):
    array = make_array(cache={"size": "16MiB"}).create().serve()
    array.fail(*gone)
    writers = [Writer(number) for number in range(3)]
    for answers in (5, 150, 40, 80):
        with ThreadPoolExecutor(len(writers)) as pool:
            running = [pool.submit(writer.run, array.connect()) for writer in writers]
            try:
                wait_for(lambda: all(writer.answered >= answers for writer in writers)
                         or any(future.done() for future in running), "writes to be answered")
            finally:
                array.kill()
        for future in running:
            future.result()
        assert all(writer.answered >= answers for writer in writers)
        array.serve()
        for writer in writers:
            writer.check(array.connect())
    report = array.scrub()
    assert (report["repaired"], report["lost"]) == (0, 0)


def place_of(array, member, payload):
    """Where a member holds these bytes. The log, which comes first, may hold them too."""
    place = array.disk(member).read_bytes().rfind(payload)
    assert place >= 0
    return place


@pytest.mark.smoke
def test_garbage_over_blocks_never_reaches_a_client_and_is_repaired(array):
    model = Model(array, 6 * MIB)
    model.fill()
    array.restart()
    damaged = (0, 1, 5)
    for member in damaged:
        place = place_of(array, member, model.data[member * 64 * KIB:][:4 * KIB])
        overwrite(array.disk(member), place + 1000, 200 * KIB, seed=member)
    model.write(5000, 100)  # an update must not build on the garbage either
    model.check()
    errors = [disk["checksum_errors"] for disk in array.status()["disks"]]
    assert [member for member, count in enumerate(errors) if count] == list(damaged)
    array.restart()
    model.verify()


@pytest.mark.parametrize("serving", [True, False], ids=["while-serving", "while-stopped"])
def test_garbage_over_labels_logs_and_tables_never_reaches_a_client(array, serving):
    model = Model(array, 6 * MIB)
    model.fill()
    array.stop()
    if serving:
        array.serve()
    overwrite(array.disk(2), 0, 24 * MIB)
    overwrite(array.disk(13), 2 * MIB, 60 * MIB)
    if not serving:
        array.serve()
    model.churn(100)
    model.check()
    array.restart()
    model.check()
