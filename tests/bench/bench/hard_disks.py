"""The jobs on modelled hard disks. docs/performance.md has the method."""

import json
import time
from dataclasses import dataclass
from functools import partial
from typing import Callable, Union

from harness import KIB, MIB

from .modelled import KirkmanArray, MdArray, new_disks
from .results import Session
from .servers import DATA_MEMBERS

DISK_RATE = 200  # MB/s, as in tests/spindle/hard_disk.c
SETTLE_SECONDS = 2
SHORT = 8  # how many times less work --short does

Subject = Union[KirkmanArray, MdArray]


@dataclass
class Timing:
    """As in life, whatever the slowdown."""

    seconds: float = 0
    seeks: int = 0

    def __sub__(self, other: "Timing") -> "Timing":
        assert self.seconds > other.seconds, f"{self} is too short to tell from {other}"
        return Timing(self.seconds - other.seconds, self.seeks - other.seeks)


def fio(subject: Subject, options: str) -> float:
    """Returns fio's own time, which leaves out its start."""
    output = subject.fio(["--name=load", "--output-format=json", *options.split()])
    job = json.loads(output[output.index("{"):])["jobs"][0]
    assert job["error"] == 0, output
    return float(job["job_runtime"]) / 1000


def wall_time(action: Callable[[], None]) -> float:
    start = time.monotonic()
    action()
    return time.monotonic() - start


def timed(subject: Subject, slowdown: int, work: Callable[[], float], drain: bool = False) -> Timing:
    """With `drain`, the time runs on until the array has stopped and the disks are idle."""
    disks, slowdown = subject.disks, slowdown * subject.slowdown
    subject.start()
    time.sleep(SETTLE_SECONDS)
    disks.take_counts()
    disks.slow_down(slowdown)
    seconds = work()
    if drain:
        seconds += wall_time(subject.stop) + wall_time(disks.wait_until_idle)
    seeks = disks.take_counts()["seeks"]
    disks.slow_down(0)
    subject.stop()
    disks.wait_until_idle()
    return Timing(seconds / slowdown, seeks)


def timed_load(subject: Subject, slowdown: int, options: str, drain: bool = False) -> Timing:
    return timed(subject, slowdown, partial(fio, subject, options), drain)


def one_write(subject: Subject, slowdown: int) -> Timing:
    return timed_load(subject, slowdown, "--rw=write --offset=41T --size=4k --end_fsync=1", drain=True)


def streams(session: Session) -> None:
    size = 2304 * MIB // (SHORT if session.short else 1)
    span = f"--offset=20T --size={size} --bs=1M"
    write, read = f"--rw=write {span} --iodepth=32 --end_fsync=1", f"--rw=read {span} --iodepth=8"

    def record(job: str, timing: Timing, moved: int, request: int, disks: int) -> None:
        session.results.record(f"hard {job}", "kirkman", moved / 1e6 / timing.seconds, "MB/s")
        session.results.record(f"hard {job}", "limit", DISK_RATE * disks, "MB/s")
        session.results.record(f"hard {job} seeks", "kirkman", timing.seeks * request / moved, "")

    with new_disks(session) as (folder, stack, disks):
        array = KirkmanArray(folder, stack, disks, "fixed")
        tasks = {"scrub": (4, array.scrub), "rebuild": (2, array.rebuild)}
        when_empty = {job: timed(array, slowdown, partial(wall_time, task))
                      for job, (slowdown, task) in tasks.items()}
        fixed = one_write(array, 8)
        for job in ("first-write", "overwrite"):
            record(job, timed_load(array, 8, write, drain=True) - fixed, size, MIB, DATA_MEMBERS)
        record("read", timed_load(array, 4, read), size, MIB, DATA_MEMBERS)
        record("read-1", timed_load(array, 4, f"--rw=read --offset=20T --size={size // 2} --bs=128k"),
               size // 2, 128 * KIB, DATA_MEMBERS)
        for job, (slowdown, task) in tasks.items():
            timing = timed(array, slowdown, partial(wall_time, task)) - when_empty[job]
            record(job, timing, size // DATA_MEMBERS, MIB, 1)
        array.start()
        array.array.fail(0)
        array.stop()
        record("degraded-read", timed_load(array, 4, read), size, MIB, DATA_MEMBERS)


def scatter(pattern: str, count: int, more: str) -> str:
    """One seed gives the same places, so each job meets blocks that were written."""
    return f"--rw={pattern} --size=40T --bs=4k --norandommap --randseed=1 --number_ios={count} {more}"


def random_jobs(session: Session, subject: Subject) -> None:
    count, flushed, written = (number // (SHORT if session.short else 1) for number in (6000, 200, 40000))
    deep_writes = "--iodepth=64 --end_fsync=1"

    def record(job: str, timing: Timing, requests: int) -> None:
        session.results.record(f"hard {job}", subject.subject, requests / timing.seconds, "IOPS")
        session.results.record(f"hard {job} seeks", subject.subject, timing.seeks / requests, "")

    fixed = one_write(subject, 1)
    if isinstance(subject, KirkmanArray):  # it would not read what was never written
        subject.start()
        fio(subject, scatter("randwrite", written, deep_writes))
        subject.stop()
    record("randread", timed_load(subject, 1, scatter("randread", count, "--iodepth=64")), count)
    record("randwrite", timed_load(subject, 1, scatter("randwrite", count, deep_writes), True) - fixed, count)
    record("sync-write", timed_load(subject, 1, scatter("randwrite", flushed, "--fsync=1")), flushed)


def hard_disks(session: Session) -> None:
    """The disks set the pace, so one round is enough."""
    streams(session)
    with new_disks(session) as (folder, stack, disks):
        random_jobs(session, KirkmanArray(folder, stack, disks, "rotated"))
    if "md" in session.subjects:
        with new_disks(session) as (folder, stack, disks):
            random_jobs(session, MdArray(folder, stack, disks))
