"""The jobs that compare Kirkman with itself, as something about the array or its load grows."""

import time
from dataclasses import replace
from pathlib import Path

from harness import GIB, MIB, wait_for

from .fio import MIXED_4K, READ_1M, READ_4K, WRITE_1M, WRITE_4K, in_background, measure
from .results import Session
from .servers import MEMBERS, Kirkman, kirkman

TIB = 1024 * GIB


def wide(session: Session) -> None:
    with kirkman(session) as narrow, kirkman(session, code="affine:q=3,n=3", disks=144) as broad:
        for _ in range(session.rounds):
            for name, load in (("wide read-4k", READ_4K), ("wide write-4k", WRITE_4K)):
                for subject, server in (("21 members", narrow), ("144 members", broad)):
                    rate = measure(server, load, session.seconds).rate
                    session.results.record(name, subject, rate, load.unit)


def tenfold(session: Session) -> None:
    data, connections = 256 * MIB, 4
    cases = {"base": (data, GIB, connections), "data": (10 * data, GIB, connections),
             "capacity": (data, 10 * GIB, connections), "connections": (data, GIB, 10 * connections)}
    for subject, (span, member_size, clients) in cases.items():
        load = replace(MIXED_4K, span=span, connections=clients, depth=8)
        with kirkman(session, fill=span, file_size=member_size) as server:
            for _ in range(session.rounds):
                outcome = measure(server, load, session.seconds)
                session.results.record("tenfold rate", subject, outcome.rate, load.unit)
                session.results.record("tenfold cpu", subject, outcome.cpu_microseconds, "µs")
            session.results.record("tenfold memory", subject, server.peak_memory_mib(), "MiB")


def huge(session: Session) -> None:
    """Writes scattered over the whole export each need a checksum table of their own.

    The members are on tmpfs: ext4 sets 8 MiB aside around each such write, and then reports a full disk.
    """
    with kirkman(replace(session, directory=Path("/dev/shm")), fill=256 * MIB, file_size=8 * TIB) as server:
        measure(server, replace(MIXED_4K, span=server.status()["size"]), session.seconds * session.rounds)
        session.results.record("8 TiB members", "create", server.create_seconds, "s")
        session.results.record("8 TiB members", "serve", server.serve_seconds, "s")
        session.results.record("8 TiB members", "memory", server.peak_memory_mib(), "MiB")


def largest(session: Session) -> None:
    """The map of the largest array there can be must not delay its start. The members are on tmpfs."""
    with kirkman(replace(session, directory=Path("/dev/shm")), fill=None, code="auto", disks=1024,
                 file_size=32 * TIB) as server:
        session.results.record("1,024 members of 32 TiB", "create", server.create_seconds, "s")
        session.results.record("1,024 members of 32 TiB", "serve", server.serve_seconds, "s")
        session.results.record("1,024 members of 32 TiB", "memory", server.peak_memory_mib(), "MiB")


def delay(session: Session) -> None:
    """The delays set these figures, so one round is enough."""
    with kirkman(session) as server:
        for disk in range(MEMBERS):
            server.array.inject(disk, "delay", delay="5ms")
        for name, load in (("5 ms read-4k", READ_4K), ("5 ms flush-4k", replace(WRITE_4K, flush_each=True))):
            for depth in (1, 8, 32):
                rate = measure(server, replace(load, depth=depth), session.seconds).rate
                session.results.record(name, f"depth {depth}", rate, load.unit)
        server.array.inject(0, "clear")
        server.array.inject(0, "delay", delay="200ms")
        p99 = measure(server, READ_4K, 2 * session.seconds).read_p99_milliseconds
        session.results.record("one member at 200 ms", "read p99", p99, "ms")


def sample(server: Kirkman, seconds: float, state: str) -> tuple[float, float]:
    """Client reads, and MiB rebuilt, a second: for this long, or until the array leaves this state."""
    first, start = server.status(), time.monotonic()
    while True:
        time.sleep(0.05)
        last, elapsed = server.status(), time.monotonic() - start
        if elapsed >= seconds or last["state"] != state:
            break
    rebuilt = last["disks"][0]["block_write_bytes"] - first["disks"][0]["block_write_bytes"]
    return (last["counters"]["reads"] - first["counters"]["reads"]) / elapsed, rebuilt / MIB / elapsed


def busy(session: Session) -> None:
    """A rebuild may end before a run of fio would, so the daemon's own count of reads is sampled."""
    with kirkman(session, fill=2 * GIB) as server:
        for name, load in (("busy read-1m", READ_1M), ("busy read-4k", READ_4K)):
            for number in range(session.rounds):
                with in_background(server, replace(load, span=2 * GIB)):
                    wait_for(lambda: sample(server, 0.2, "healthy")[0], "fio to start")
                    healthy, _ = sample(server, session.seconds / 2, "healthy")
                    server.array.fail(0)
                    server.array.run("replace", 0, server.array.folder / f"{load.block}-{number}.img")
                    rebuilding, rebuilt = sample(server, session.seconds, "rebuilding")
                server.wait_for_rebuild()
                session.results.record(name, "healthy", load.rate(healthy), load.unit)
                session.results.record(name, "rebuilding", load.rate(rebuilding), load.unit)
                session.results.record(name, "rebuilt meanwhile", rebuilt, "MiB/s")


def throttled_rebuild(session: Session, hot_spare: bool) -> None:
    members, limit = 41, 4 * MIB
    subject = "hot spare" if hot_spare else "distributed spare"
    with kirkman(session, fill=None, code="parity:n=4", disks=members, placement="declustered",
                 file_size=64 * MIB, distributed_spares=int(not hot_spare),
                 spares=["spare.img"] if hot_spare else []) as server:
        array, size = server.array, server.status()["size"] // MIB * MIB
        measure(server, replace(WRITE_1M, span=size))
        array.restart()  # so that no write is still on its way to a member
        for disk in range(1, members):
            array.inject(disk, "throttle", rate=limit)

        before, start = server.status()["disks"], time.monotonic()
        array.fail(0)
        if hot_spare:
            wait_for(lambda: server.status()["disks"][0]["path"].endswith("spare.img"), "the spare to join")
            array.inject(0, "throttle", rate=limit)
        wait_for(lambda: (disk := server.status()["disks"][0])["state"] == "online" or disk["spared"],
                 "the rebuild")
        seconds = time.monotonic() - start
        traffic = [sum(new[key] - old[key] for key in ("read_bytes", "write_bytes"))
                   for old, new in zip(before[1:], server.status()["disks"][1:])]

    held = size * 5 / 4 / members  # by each member, checks included
    session.results.record("declustered rebuild", subject, held / MIB / seconds, "MiB/s")
    session.results.record("declustered busiest", subject, max(traffic) * len(traffic) / sum(traffic),
                           "× mean")


def declustered(session: Session) -> None:
    """The throttle sets these figures, so one round is enough."""
    throttled_rebuild(session, hot_spare=False)
    throttled_rebuild(session, hot_spare=True)
