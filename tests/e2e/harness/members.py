"""Members other than plain files, and damage to any of them."""

import random
import signal
import subprocess
from pathlib import Path
from typing import Optional, Sequence

from .process import MIB, TIMEOUT, run, wait_for


def make_sparse(path: Path, size: int) -> None:
    if not path.exists():
        with path.open("wb") as file:
            file.truncate(size)


def overwrite(path: Path, offset: int, length: int, seed: int = 1) -> None:
    """Puts garbage in a file, behind the daemon's back."""
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(random.Random(seed).randbytes(length))


def write_partition_table(path: Path) -> None:
    """An empty one, over the first sector."""
    with path.open("r+b") as file:
        file.write(bytes(510) + b"\x55\xaa")


class MemberServer:
    """nbdkit or qemu-nbd, exporting the file `path` at `uri`. It starts at once, and can be started again.

    `options` go before nbdkit's plugin (--filter=...) or qemu-nbd's file; `parameters` go after the plugin.
    """

    def __init__(self, path: Path, size: int = 64 * MIB, program: str = "nbdkit",
                 options: Sequence[str] = (), parameters: Sequence[str] = ()) -> None:
        make_sparse(path, size)
        self.path = path
        self.socket = path.with_suffix(".sock")
        self.uri = f"nbd+unix:///?socket={self.socket}"
        self._pid_file = path.with_suffix(".pid")
        self.command = {
            "nbdkit": ["nbdkit", "--foreground", "--unix", str(self.socket), "--pidfile", str(self._pid_file),
                       *options, "file", str(path), *parameters],
            "qemu-nbd": ["qemu-nbd", "--persistent", "--shared=0", "--format=raw", f"--socket={self.socket}",
                         f"--pid-file={self._pid_file}", *options, str(path)],
        }[program]
        self.process: Optional[subprocess.Popen[bytes]] = None
        self.start()

    def start(self) -> None:
        assert not self.process
        self.socket.unlink(missing_ok=True)
        self._pid_file.unlink(missing_ok=True)
        process = self.process = subprocess.Popen(self.command, stdin=subprocess.DEVNULL)
        wait_for(lambda: self._pid_file.exists() or process.poll() is not None, f"{self.command} to listen")
        assert process.poll() is None, f"{self.command} exited {process.returncode}"

    def stop(self) -> None:
        """Kills it, as when its host goes away. The file stays."""
        if self.process:
            self.process.kill()
            self.process.wait(TIMEOUT)
            self.process = None

    def pause(self) -> None:
        assert self.process
        self.process.send_signal(signal.SIGSTOP)

    def resume(self) -> None:
        assert self.process
        self.process.send_signal(signal.SIGCONT)


class LoopDevice:
    """A block device at `path` over the file `backing`, which is made if missing. Needs root."""

    def __init__(self, backing: Path, size: int = 64 * MIB, sector_size: int = 512) -> None:
        make_sparse(backing, size)
        self.backing = backing
        self.path = Path(run("losetup", "--find", "--show", "--sector-size", sector_size,
                             backing).stdout.strip())
        self._attached = True

    def detach(self) -> None:
        if self._attached:
            self._attached = False
            run("losetup", "--detach", self.path)
