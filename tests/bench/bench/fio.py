"""Loads, made by fio's nbd engine."""

import json
import os
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Iterator, Optional, Protocol

from harness import GIB, KIB, MIB, run


class Server(Protocol):
    uri: str
    pid: int


@dataclass(frozen=True)
class Load:
    pattern: str
    block: int
    depth: int
    flush_each: bool = False
    connections: int = 1
    span: int = GIB

    @property
    def unit(self) -> str:
        return "MiB/s" if self.block >= MIB else "IOPS"

    def rate(self, requests_per_second: float) -> float:
        return requests_per_second * self.block / MIB if self.unit == "MiB/s" else requests_per_second

    def command(self, uri: str, seconds: Optional[float]) -> list[str]:
        """Without a time, the load covers its span once. The closing flush counts in fio's run time."""
        timing = ["--time_based", f"--runtime={round(seconds * 1000)}ms"] if seconds else []
        return ["fio", "--name=load", "--ioengine=nbd", f"--uri={uri}", f"--rw={self.pattern}",
                f"--bs={self.block}", f"--iodepth={self.depth}", f"--size={self.span}",
                f"--numjobs={self.connections}", f"--fsync={int(self.flush_each)}", "--end_fsync=1", *timing,
                "--thread", "--group_reporting", "--norandommap", "--randrepeat=0", "--output-format=json"]


READ_1M = Load("read", MIB, 8)
WRITE_1M = Load("write", MIB, 8)
READ_4K = Load("randread", 4 * KIB, 32)
WRITE_4K = Load("randwrite", 4 * KIB, 32)
FLUSH_4K = Load("randwrite", 4 * KIB, 1, flush_each=True)
MIXED_4K = Load("randrw", 4 * KIB, 32)


@dataclass
class Outcome:
    rate: float  # in the load's unit
    cpu_microseconds: float  # of the server's process, for each request
    read_p99_milliseconds: float


def cpu_seconds(pid: int) -> float:
    """User and system time of all threads, io_uring's workers among them."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure(server: Server, load: Load, seconds: Optional[float] = None) -> Outcome:
    cpu_before = cpu_seconds(server.pid)
    output = run(*load.command(server.uri, seconds), timeout=600 + (seconds or 0)).stdout
    cpu = cpu_seconds(server.pid) - cpu_before
    job = json.loads(output[output.index("{"):])["jobs"][0]
    assert job["error"] == 0, output
    read, write = job["read"], job["write"]
    requests = read["total_ios"] + write["total_ios"]
    elapsed = max(read["runtime"], write["runtime"]) / 1000
    p99 = read["clat_ns"].get("percentile", {}).get("99.000000", 0)
    return Outcome(load.rate(requests / elapsed), cpu / requests * 1e6, p99 / 1e6)


@contextmanager
def in_background(server: Server, load: Load) -> Iterator[None]:
    with subprocess.Popen(load.command(server.uri, 600), stdout=subprocess.DEVNULL) as client:
        try:
            yield
            assert client.poll() is None, f"fio exited {client.returncode} under way"
        finally:
            client.kill()
