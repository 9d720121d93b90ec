"""The command line."""

import argparse
import json
import os
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path
from typing import Callable

from harness import REPO, run

from . import chart, comparison, programs, report, scale
from .hard_disks import hard_disks
from .results import Results, Session
from .targets import measured_targets

SOLO_JOBS: dict[str, Callable[[Session], None]] = {
    "codec": programs.codec, "threads": programs.threads, "wide": scale.wide, "tenfold": scale.tenfold,
    "huge": scale.huge, "largest": scale.largest,
    "delay": scale.delay, "busy": scale.busy, "declustered": scale.declustered,
    "hard-disks": hard_disks,
}
JOBS = [*comparison.JOBS, *SOLO_JOBS]
PEERS = [*comparison.PEERS, "md"]


def some_of(choices: list[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        names = [] if text == "none" else text.split(",")
        for name in names:
            if name not in choices:
                raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(choices)} or none")
        return names

    return parse


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="tests/bench/run", description="Runs Kirkman and its peers in turn; reports medians and ratios.",
        epilog="Exits 1 if a job could not be run; a missed target is only reported. To tune one job: "
               "--jobs write-4k --rounds 1 --reuse build-bench/results.json")
    parser.add_argument("--jobs", type=some_of(JOBS), default=JOBS, metavar="A,B",
                        help=f"of {', '.join(JOBS)}, or none (default: all)")
    parser.add_argument("--peers", type=some_of(PEERS), metavar="A,B",
                        help="of direct (Kirkman with direct I/O), nbdkit, btrfs, md, or none "
                             "(default: all, or none with --reuse)")
    parser.add_argument("--rounds", type=int, default=3, metavar="N", help="default: %(default)s")
    parser.add_argument("--seconds", type=float, default=2, metavar="S",
                        help="of each timed load (default: %(default)s)")
    parser.add_argument("--short", action="store_true", help="an eighth of each hard-disk job, as a trial")
    parser.add_argument("--reuse", type=Path, metavar="FILE",
                        help="an earlier results.json, which supplies the figures that are not measured now")
    parser.add_argument("--dir", type=Path, default=Path("/var/tmp"),
                        help="where members go; needs 10 GiB (default: %(default)s)")
    parser.add_argument("--build", type=Path, default=REPO / "build", metavar="DIR",
                        help="the meson build to update and measure (default: build)")
    parser.add_argument("--output", type=Path, default=REPO / "build-bench", metavar="DIR",
                        help="for results.json, results.md and chart.svg (default: build-bench)")
    arguments = parser.parse_args()
    if arguments.peers is None:
        arguments.peers = [] if arguments.reuse else PEERS
    if arguments.rounds < 1 or not arguments.seconds > 0:
        parser.error("--rounds and --seconds must be positive")
    if not arguments.dir.is_dir() or (arguments.reuse and not arguments.reuse.is_file()):
        parser.error("--dir and --reuse must exist")
    if {"btrfs", "md"} & set(arguments.peers) and os.geteuid() != 0:
        parser.error("the btrfs and md peers need root; use sudo, or --peers direct,nbdkit")
    return arguments


def run_jobs(session: Session) -> list[str]:
    """Returns the names of those that broke. One that does costs the others nothing."""
    steps = {name: job for name, job in SOLO_JOBS.items() if name in session.jobs}
    if set(session.jobs) & set(comparison.JOBS):
        steps = {"comparison": comparison.compare, **steps}
    broken = []
    for name, step in steps.items():
        print(f"== {name}", flush=True)
        start = time.monotonic()
        try:
            step(session)
        except Exception:
            traceback.print_exc()
            broken.append(name)
        print(f"  took {time.monotonic() - start:.0f} s")
    return broken


def write_reports(session: Session, output: Path) -> None:
    results, machine = session.results, report.describe(session)
    targets = [{"title": target.title, "value": value, "must": target.must, "aim": target.aim,
                "verdict": target.verdict(value)} for target, value in measured_targets(results)]
    tables = report.markdown(results, machine)
    output.mkdir(parents=True, exist_ok=True)
    (output / "results.json").write_text(
        json.dumps({"machine": machine, "figures": results.as_json(), "targets": targets}, indent=1) + "\n")
    (output / "results.md").write_text(tables)
    (output / "chart.svg").write_text(chart.svg(results))
    print(f"\n{tables}\nWrote results.json, results.md and chart.svg in {output}")


def main() -> int:
    arguments = parse_arguments()
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)  # unwinds, and so unmounts and detaches

    session = Session(arguments.jobs, ["kirkman", *arguments.peers], arguments.rounds, arguments.seconds,
                      arguments.build.resolve(), arguments.dir.resolve(), Results(), arguments.short)
    if arguments.reuse:
        session.results.load(arguments.reuse)
    if not (session.build / "build.ninja").exists():
        run("meson", "setup", session.build, REPO)
    os.environ["KIRKMAN"] = str(programs.executable(session, "kirkman"))

    with tempfile.TemporaryDirectory(prefix="kirkman-bench-", dir="/dev/shm") as stages:
        os.environ["KIRKMAN_RUNTIME_DIR"] = stages
        broken = run_jobs(session)
    write_reports(session, arguments.output)
    if broken:
        print(f"Could not run: {', '.join(broken)}", file=sys.stderr)
    return int(bool(broken))
