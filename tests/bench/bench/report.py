"""Markdown tables of the figures, and a description of the machine."""

import os
import platform
from pathlib import Path
from typing import Optional

from harness import GIB, kirkman, run

from .results import Figure, Results, Session, format_number
from .targets import HARD_DISK_TITLES, TITLES, Target, measured_targets

SUBJECTS = {"kirkman": "Kirkman", "direct": "Kirkman, direct I/O", "nbdkit": "nbdkit, one file",
            "btrfs": "btrfs RAID-6"}


def describe(session: Session) -> dict[str, str]:
    models = [line.partition(":")[2].strip() for line in Path("/proc/cpuinfo").read_text().splitlines()
              if line.startswith("model name")]
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / GIB
    tools = [run(tool, "--version").stdout.splitlines()[0] for tool in ("fio", "nbdkit", "btrfs")]
    return {
        "Processor": f"{len(os.sched_getaffinity(0))} × {models[0] if models else platform.machine()}",
        "Memory": f"{memory:.0f} GiB",
        "Kernel": platform.release(),
        "Filesystem": run("findmnt", "-no", "FSTYPE", "--target", session.directory).stdout.strip(),
        "Programs": "; ".join([", ".join(kirkman("--version").stdout.splitlines()), *tools]),
        "Method": f"medians of {session.rounds} × {session.seconds:g} s",
    }


def table(title: str, header: list[str], rows: list[list[str]]) -> str:
    if not rows:
        return ""
    widths = [max(3, *map(len, column)) for column in zip(header, *rows)]
    lines = [header, ["-" * width for width in widths], *rows]
    body = "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in lines)
    return f"## {title}\n\n{body}\n"


def cell(figure: Optional[Figure]) -> str:
    if not figure:
        return ""
    return f"{format_number(figure.median)} {figure.unit}{' †' if figure.reused else ''}"


def side_by_side(results: Results, title: str, suffix: str) -> str:
    rows = [[text, *(cell(results.figures.get((job + suffix, subject))) for subject in SUBJECTS)]
            for job, text in TITLES.items()]
    return table(title, ["Job", *SUBJECTS.values()], [row for row in rows if any(row[1:])])


def on_hard_disks(results: Results) -> str:
    columns = {"Kirkman": ("", "kirkman"), "Limit": ("", "limit"), "md RAID-6": ("", "md"),
               "Kirkman's seeks": (" seeks", "kirkman"), "md's seeks": (" seeks", "md")}
    rows = [[text, *(cell(results.figures.get((job + end, subject))) for end, subject in columns.values())]
            for job, text in HARD_DISK_TITLES.items()]
    return table("On modelled hard disks", ["Job", *columns], [row for row in rows if any(row[1:])])


def other_figures(results: Results) -> str:
    cells: dict[str, list[str]] = {}
    for (name, subject), figure in results.figures.items():
        if name.removesuffix(" cpu") not in TITLES and name.removesuffix(" seeks") not in HARD_DISK_TITLES:
            cells.setdefault(name, []).append(f"{subject}: {cell(figure)}")
    return table("Other figures", ["Job", "Figures"], [[name, "; ".join(row)] for name, row in cells.items()])


def bound(target: Target, value: Optional[float]) -> str:
    return "" if value is None else f"{'≤' if target.at_most else '≥'} {value:g}"


def markdown(results: Results, machine: dict[str, str]) -> str:
    verdicts = [[target.title, format_number(value), bound(target, target.must), bound(target, target.aim),
                 target.verdict(value)] for target, value in measured_targets(results)]
    reused = any(figure.reused for figure in results.figures.values())
    return "".join([
        table("Machine", ["Part", "Value"], [list(item) for item in machine.items()]),
        on_hard_disks(results),
        side_by_side(results, "Rates", ""),
        side_by_side(results, "CPU time of the server process, a request", " cpu"),
        other_figures(results),
        table("Targets", ["Target", "Measured", "Must", "Aim", "Verdict"], verdicts),
        "† From an earlier run.\n" if reused else "",
    ])
