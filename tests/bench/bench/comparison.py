"""The jobs that Kirkman and its peers all run."""

import os
from contextlib import ExitStack, contextmanager
from typing import Iterator, Union

from harness import GIB

from .fio import FLUSH_4K, READ_1M, READ_4K, WRITE_1M, WRITE_4K, Load, Server, measure
from .results import Session
from .servers import Btrfs, Kirkman, Nbdkit, warm_memory

PEERS = ["direct", "nbdkit", "btrfs"]

# In running order: reads come before the writes that would fragment a copy-on-write filesystem.
LOADS = {"read-1m": READ_1M, "read-4k": READ_4K, "overwrite": WRITE_1M, "sustained": WRITE_1M,
         "write-4k": WRITE_4K, "flush-4k": FLUSH_4K}
ONE_PASS = ("first-write", "overwrite")
JOBS = ["first-write", *LOADS, "degraded", "rebuild"]


@contextmanager
def start(session: Session, subject: str) -> Iterator[Union[Kirkman, Nbdkit]]:
    with session.folder() as folder, ExitStack() as stack:
        if subject in ("kirkman", "direct"):
            yield Kirkman(folder, stack, io="direct" if subject == "direct" else None)
        else:
            yield Btrfs(folder, stack) if subject == "btrfs" else Nbdkit(folder, stack)


def record(session: Session, name: str, subject: str, server: Server, load: Load) -> None:
    os.sync()
    if name == "first-write":
        warm_memory(3 * GIB)
    outcome = measure(server, load, None if name in ONE_PASS else session.seconds)
    session.results.record(name, subject, outcome.rate, load.unit)
    session.results.record(f"{name} cpu", subject, outcome.cpu_microseconds, "µs")


def run_loads(session: Session, subject: str) -> None:
    degraded = "degraded" in session.jobs and subject in ("kirkman", "direct")
    chosen = [name for name in LOADS if name in session.jobs or (degraded and name.startswith("read"))]
    if not chosen and "first-write" not in session.jobs:
        return
    with start(session, subject) as server:
        if "first-write" in session.jobs:
            record(session, "first-write", subject, server, WRITE_1M)
        else:
            measure(server, WRITE_1M)
        measure(server, READ_1M)  # so that the first timed load is not the cold one
        for name in chosen:
            record(session, name, subject, server, LOADS[name])
        if degraded and isinstance(server, Kirkman):
            server.array.fail(0, 4, 8)
            for name in ("read-1m", "read-4k"):
                record(session, f"degraded {name}", subject, server, LOADS[name])


def run_rebuild(session: Session, subject: str) -> None:
    with start(session, subject) as server:
        assert isinstance(server, (Kirkman, Btrfs))
        measure(server, WRITE_1M)
        os.sync()
        session.results.record("rebuild", subject, server.rebuild(), "MiB/s")


def compare(session: Session) -> None:
    """Subjects take turns within a round, so that a drift of the machine touches all of them."""
    subjects = [subject for subject in session.subjects if subject in ("kirkman", *PEERS)]
    for _ in range(session.rounds):
        for subject in subjects:
            run_loads(session, subject)
            if "rebuild" in session.jobs and subject != "nbdkit":
                run_rebuild(session, subject)
