"""What the figures must reach."""

from dataclasses import dataclass
from typing import Optional

from .results import Key, Results

TITLES = {
    "read-1m": "1 MiB read, depth 8",
    "read-4k": "4 KiB random read, depth 32",
    "first-write": "1 MiB first write",
    "overwrite": "1 MiB overwrite, one pass",
    "sustained": "1 MiB overwrite, repeated",
    "write-4k": "4 KiB random write, depth 32",
    "flush-4k": "4 KiB write + flush, depth 1",
    "degraded read-1m": "1 MiB read, 3 data members gone",
    "degraded read-4k": "4 KiB random read, 3 data members gone",
    "rebuild": "Rebuild of one member",
}

HARD_DISK_TITLES = {
    "hard first-write": "1 MiB first write, depth 32",
    "hard overwrite": "1 MiB overwrite, depth 32",
    "hard read": "1 MiB read, depth 8",
    "hard read-1": "128 KiB read, depth 1",
    "hard degraded-read": "1 MiB read, 1 data member gone",
    "hard rebuild": "Rebuild of one member",
    "hard scrub": "Scrub, of each member",
    "hard randread": "4 KiB random read, depth 64",
    "hard randwrite": "4 KiB random write, depth 64",
    "hard sync-write": "4 KiB write + flush, depth 1",
}

MEMORY_BOUND_MIB = 256 + 256  # the default cache, and the allowance beyond it


@dataclass(frozen=True)
class Target:
    """Bounds a figure, or its ratio to `base`. Either bound may be absent."""

    title: str
    figure: Key
    base: Optional[Key] = None
    must: Optional[float] = None
    aim: Optional[float] = None
    at_most: bool = False

    def value(self, results: Results) -> Optional[float]:
        top, bottom = results.median(self.figure), results.median(self.base) if self.base else 1.0
        return top / bottom if top is not None and bottom else None

    def verdict(self, value: float) -> str:
        def reaches(bound: float) -> bool:
            return value <= bound if self.at_most else value >= bound

        if self.must is not None and not reaches(self.must):
            return "missed"
        if self.aim is not None and reaches(self.aim):
            return "aim met"
        return "short of aim" if self.must is None else "met"


def versus(job: str, peer: str, must: Optional[float], aim: Optional[float]) -> Target:
    return Target(f"{TITLES[job]} / {peer}", (job, "kirkman"), (job, peer), must, aim)


def on_hard_disks(job: str, base: str, must: float, aim: float) -> Target:
    name = f"hard {job}"
    title = f"Hard disks: {HARD_DISK_TITLES[name]} / {base}"
    return Target(title, (name, "kirkman"), (name, base), must, aim)


TARGETS = [
    on_hard_disks("first-write", "limit", 0.75, 0.9),
    on_hard_disks("read", "limit", 0.85, 0.95),
    on_hard_disks("read-1", "limit", 0.6, 0.85),
    Target("Hard disks: 1 MiB read, 1 data member gone / healthy", ("hard degraded-read", "kirkman"),
           ("hard read", "kirkman"), 0.6),
    on_hard_disks("rebuild", "limit", 0.75, 0.95),
    on_hard_disks("scrub", "limit", 0.75, 0.95),
    on_hard_disks("randread", "md", 0.55, 0.7),
    on_hard_disks("randwrite", "md", 0.7, 1.0),
    on_hard_disks("sync-write", "md", 1.0, 1.5),
    versus("read-1m", "nbdkit", 0.85, 1.0),
    versus("read-4k", "nbdkit", 0.95, 1.1),
    Target("4 KiB random read, CPU a request / nbdkit", ("read-4k cpu", "kirkman"), ("read-4k cpu", "nbdkit"),
           aim=0.5, at_most=True),
    versus("first-write", "btrfs", 1.5, 3),
    versus("overwrite", "btrfs", 1.0, 2),
    versus("sustained", "btrfs", 1.0, 2),
    versus("write-4k", "btrfs", 1.25, 2),
    versus("flush-4k", "btrfs", 4, None),
    versus("flush-4k", "nbdkit", None, 0.8),
    *(Target(f"{TITLES['degraded ' + job]} / healthy", (f"degraded {job}", "kirkman"), (job, "kirkman"),
             0.6, 0.9) for job in ("read-1m", "read-4k")),
    versus("rebuild", "btrfs", 3, 5),
    Target("Encoding AG(2,3) in cache / ISA-L's xor_gen", ("codec encode AG(2,3)", "in cache"),
           ("codec encode AG(2,3), xor_gen", "in cache"), 1.2, 1.5),
    Target("Encoding AG(2,3) out of cache / memcpy", ("codec encode AG(2,3)", "out of cache"),
           ("codec memcpy", "out of cache"), 0.85),
    Target("Encoding PG(2,3) in cache / AG(2,3)", ("codec encode PG(2,3)", "in cache"),
           ("codec encode AG(2,3)", "in cache"), 0.25),
    *(Target(f"{TITLES[job]}, 144 members / 21", (f"wide {job}", "144 members"),
             (f"wide {job}", "21 members"), 0.7) for job in ("read-4k", "write-4k")),
    *(Target(f"Ten times the {what}, CPU a request / before", ("tenfold cpu", what), ("tenfold cpu", "base"),
             1.5, at_most=True) for what in ("data", "capacity", "connections")),
    *(Target(f"Ten times the {what}, peak MiB", ("tenfold memory", what), must=MEMORY_BOUND_MIB, at_most=True)
      for what in ("data", "capacity", "connections")),
    *(Target(f"8 TiB members, seconds to {step}", ("8 TiB members", step), must=10, at_most=True)
      for step in ("create", "serve")),
    Target("8 TiB members, peak MiB", ("8 TiB members", "memory"), must=MEMORY_BOUND_MIB, at_most=True),
    *(Target(f"5 ms members, {what}, depth 32 / depth 1", (name, "depth 32"), (name, "depth 1"), 4)
      for name, what in (("5 ms read-4k", "reads"), ("5 ms flush-4k", "flushed writes"))),
    Target("One member at 200 ms, read p99 in ms", ("one member at 200 ms", "read p99"), must=30,
           at_most=True),
    *(Target(f"{TITLES[job]}, rebuilding / healthy", (f"busy {job}", "rebuilding"),
             (f"busy {job}", "healthy"), 0.5) for job in ("read-1m", "read-4k")),
    Target("Throttled rebuild, distributed spare / hot spare", ("declustered rebuild", "distributed spare"),
           ("declustered rebuild", "hot spare"), 6),
    Target("Throttled rebuild, busiest survivor / mean", ("declustered busiest", "distributed spare"),
           must=1.25, at_most=True),
]


def measured_targets(results: Results) -> list[tuple[Target, float]]:
    threads = [Target(f"{name[0].upper()}{name[1:]}, 2 threads / 1", (name, subject), (name, "1 thread"), 1.1)
               for name, subject in results.figures if subject == "2 threads"]
    return [(target, value) for target in TARGETS + threads if (value := target.value(results)) is not None]
