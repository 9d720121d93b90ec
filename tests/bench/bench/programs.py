"""The benchmarks that are programs of their own, and print one JSON object a line."""

import json
from pathlib import Path
from typing import Any

from harness import run

from .results import Session


def executable(session: Session, name: str, kind: str = "executable") -> Path:
    targets = json.loads((session.build / "meson-info/intro-targets.json").read_text())
    paths = [Path(target["filename"][0]) for target in targets
             if target["name"] == name and target["type"] == kind]
    assert paths, f"{session.build} has no {name}: configure it anew, with -Dtests=enabled"
    run("ninja", "-C", session.build, paths[0].relative_to(session.build), timeout=1800)
    return paths[0]


def lines_of(*command: object) -> list[Any]:
    return [json.loads(line) for line in run(*command, timeout=600).stdout.splitlines()]


def threads(session: Session) -> None:
    program = executable(session, "bench-load")
    for _ in range(session.rounds):
        for count, subject in ((1, "1 thread"), (2, "2 threads")):
            with session.folder() as folder:
                seconds = max(1, round(session.seconds))
                for line in lines_of(program, folder, "--threads", count, "--seconds", seconds):
                    session.results.record(f"in-process {line['job']}", subject, line["mib_per_second"],
                                           "MiB/s")


def codec(session: Session) -> None:
    """The program takes its own medians, so it runs once."""
    for job in lines_of(executable(session, "bench-codec"), "--json")[0]["jobs"]:
        session.results.record(f"codec {job['name']}", "in cache", job["in_cache"], "GB/s")
        session.results.record(f"codec {job['name']}", "out of cache", job["out_of_cache"], "GB/s")
