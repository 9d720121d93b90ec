"""Modelled hard disks in real time, and the two arrays that run on them."""

import json
import subprocess
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Iterator

import nbd
from harness import REPO, Array, run, wait_for
from machine import MEMBERS, Machine

from .programs import executable
from .results import Session

CONTROL_BYTES = 4096


class Disks:
    """nbdkit with the plugin of tests/spindle. The disks start blank, and with their timing off."""

    def __init__(self, session: Session, folder: Path, stack: ExitStack) -> None:
        self.socket, pid_file = folder / "disks.sock", folder / "disks.pid"
        plugin = executable(session, "hard-disks", "shared module")
        server = subprocess.Popen(["nbdkit", "--foreground", "--exit-with-parent", "--threads=40", "--unix",
                                   self.socket, "--pidfile", pid_file, plugin], stdin=subprocess.DEVNULL)
        stack.callback(server.wait)
        stack.callback(server.kill)
        wait_for(lambda: pid_file.exists() or server.poll() is not None, "nbdkit to listen")
        self._control = nbd.NBD()
        self._control.connect_uri(self.uri("control"))

    def uri(self, export: object) -> str:
        return f"nbd+unix:///{export}?socket={self.socket}"

    def slow_down(self, times: int) -> None:
        """0 takes the timing off."""
        self._control.pwrite(str(times).encode().ljust(CONTROL_BYTES), 0)

    def wait_until_idle(self) -> None:
        self._control.flush()

    def take_counts(self) -> Any:
        return json.loads(bytes(self._control.pread(CONTROL_BYTES, 0)).rstrip(b"\0"))


class KirkmanArray:
    """AG(2,3) with default settings. Each job gets a new daemon."""

    subject, slowdown = "kirkman", 1

    def __init__(self, folder: Path, stack: ExitStack, disks: Disks, placement: str) -> None:
        self.disks, self.next_disk = disks, MEMBERS
        self.array = Array(folder, disks=[disks.uri(i) for i in range(MEMBERS)], placement=placement,
                           file_size=None, cache={"directory": None}, control={"fault_injection": None})
        stack.callback(self.array.close)
        self.array.create()
        self.serving = False

    def start(self) -> None:
        self.array.serve()
        self.serving = True

    def stop(self) -> None:
        if self.serving:
            self.array.stop()
        self.serving = False

    def fio(self, options: list[str]) -> str:
        return run("fio", "--ioengine=nbd", f"--uri={self.array.uri}", *options, timeout=600).stdout

    def _finish_task(self, name: str) -> None:
        """Straight from the control socket: starting a process would take CPU from what is measured."""
        while self.array.request({"command": "status"})["tasks"][name]["active"]:
            time.sleep(0.02)

    def rebuild(self) -> None:
        self.array.fail(0)
        self.array.run("replace", 0, self.disks.uri(self.next_disk))
        self.next_disk += 1
        self._finish_task("rebuild")
        assert self.array.request({"command": "status"})["state"] == "healthy", self.array.daemon.log

    def scrub(self) -> None:
        self.array.run("scrub")
        self._finish_task("scrub")


class MdArray(Machine):
    """RAID-6 at its fastest: a large stripe cache, and no bitmap or journal, so its write hole is open."""

    subject = "md"
    slowdown = 2  # so that the emulated processor is not the limit

    def __init__(self, folder: Path, stack: ExitStack, disks: Disks) -> None:
        self.disks = disks
        super().__init__(Path(run(REPO / "tests/bench/make-guest", timeout=3600).stdout.strip()), folder)
        stack.callback(self.cut_power)
        self.boot()
        self.run("mdadm --create /dev/md0 --run --level=6 --chunk=64 --bitmap=none --assume-clean "
                 f"--raid-devices={MEMBERS} /dev/disk/by-id/virtio-member*; udevadm settle; "
                 "echo 0 >/sys/block/md0/md/safe_mode_delay")

    def storage(self, index: int) -> str:
        return f"nbd,server.type=unix,server.path={self.disks.socket},export={index}"

    def start(self) -> None:
        """Shrinking the stripe cache empties it."""
        self.run("for size in 17 8192; do echo $size >/sys/block/md0/md/stripe_cache_size; done")

    def stop(self) -> None:
        pass

    def fio(self, options: list[str]) -> str:
        return self.run(" ".join(["fio --filename=/dev/md0 --ioengine=libaio --direct=1", *options]))


@contextmanager
def new_disks(session: Session) -> Iterator[tuple[Path, ExitStack, Disks]]:
    with session.folder() as folder, ExitStack() as stack:
        yield folder / "array", stack, Disks(session, folder, stack)
