"""The servers under test. Each starts empty, and leaves nothing behind."""

import mmap
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Iterator, Optional

from harness import GIB, MIB, Array, LoopDevice, MemberServer, run
from harness.members import make_sparse

from .fio import READ_1M, WRITE_1M, measure
from .results import Session

MEMBERS, DATA_MEMBERS = 21, 12


def warm_memory(size: int) -> None:
    """Call just before a job that fills the page cache.

    A virtual machine may hand free memory back within seconds, and touching it again is slow.
    """
    with mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_POPULATE):
        pass


class Kirkman:
    """Default settings, but for those given. The stage is in its default place, on tmpfs."""

    def __init__(self, folder: Path, stack: ExitStack, **settings: Any) -> None:
        settings.setdefault("file_size", GIB)
        self.array = Array(folder, cache={"directory": None}, **settings)
        stack.callback(self.array.close)
        for spare in settings.get("spares", []):
            make_sparse(folder / spare, settings["file_size"])
        start = time.monotonic()
        self.array.create()
        created = time.monotonic()
        self.array.serve()
        self.create_seconds, self.serve_seconds = created - start, time.monotonic() - created
        self.uri, self.pid = self.array.uri, self.array.daemon.pid

    def status(self) -> Any:
        """Straight from the control socket: starting a process would take CPU from what is measured."""
        return self.array.request({"command": "status"})

    def peak_memory_mib(self) -> float:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) / 1024

    def wait_for_rebuild(self, limit: float = 300) -> None:
        deadline = time.monotonic() + limit
        while (state := self.status()["state"]) != "healthy":
            assert time.monotonic() < deadline, f"the array is still {state}\n{self.array.daemon.log}"
            time.sleep(0.01)

    def rebuild(self) -> float:
        """Loses a data member of an array that holds 1 GiB. Returns MiB rebuilt a second."""
        self.array.fail(0)
        warm_memory(GIB)
        start = time.monotonic()
        self.array.run("replace", 0, self.array.folder / "new.img")
        self.wait_for_rebuild()
        return GIB / DATA_MEMBERS / MIB / (time.monotonic() - start)


@contextmanager
def kirkman(session: Session, fill: Optional[int] = GIB, **settings: Any) -> Iterator[Kirkman]:
    with session.folder() as folder, ExitStack() as stack:
        server = Kirkman(folder, stack, **settings)
        if fill:
            measure(server, replace(WRITE_1M, span=fill))
            measure(server, replace(READ_1M, span=fill))  # so that the first timed load is not the cold one
        yield server


class Nbdkit:
    """Peer A: one file, with no redundancy."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.server = MemberServer(folder / "export.img", GIB)
        stack.callback(self.server.stop)
        assert self.server.process
        self.uri, self.pid = self.server.uri, self.server.process.pid


class Btrfs(Nbdkit):
    """Peer B: nbdkit on a file in btrfs RAID-6, with xxhash, on loop devices."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.devices = []
        for index in range(MEMBERS + 1):
            self.devices.append(LoopDevice(folder / f"d{index}.img", GIB))
            stack.callback(self.devices[-1].detach)
        self.spare = self.devices.pop()
        self.point = folder / "mnt"
        self.point.mkdir()
        run("mkfs.btrfs", "--quiet", "--data=raid6", "--metadata=raid6", "--checksum=xxhash",
            *(device.path for device in self.devices))
        self.mount()
        stack.callback(self.unmount)
        super().__init__(self.point, stack)

    def mount(self, *options: str) -> None:
        members = [f"device={device.path}" for device in self.devices]
        run("mount", "-t", "btrfs", "-o", ",".join([*options, *members]), self.devices[0].path, self.point)

    def unmount(self) -> None:
        if self.point.is_mount():
            run("umount", self.point)

    def rebuild(self) -> float:
        """Everything that btrfs writes to the new device counts as rebuilt."""
        self.server.stop()
        self.unmount()
        lost = self.devices.pop(0)
        run("wipefs", "--all", lost.path)
        run("btrfs", "device", "scan", "--forget", lost.path, expect=None)
        lost.detach()
        self.mount("degraded")
        warm_memory(GIB)
        before, start = self.written_to_spare(), time.monotonic()
        run("btrfs", "replace", "start", "-B", "--nodiscard", 1, self.spare.path, self.point, timeout=600)
        return (self.written_to_spare() - before) / MIB / (time.monotonic() - start)

    def written_to_spare(self) -> int:
        return int(Path(f"/sys/block/{self.spare.path.name}/stat").read_text().split()[6]) * 512
