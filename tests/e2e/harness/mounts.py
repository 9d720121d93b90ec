"""Filesystems that a test can bring to a halt. They need root."""

import signal
import subprocess
from pathlib import Path
from typing import Sequence

from .members import make_sparse
from .process import MIB, TIMEOUT, run, wait_for


class FuseFile:
    """The one file of a FUSE filesystem. While that is halted, every call on it hangs."""

    def __init__(self, path: Path, size: int) -> None:
        self.path = path
        backing = path.parent.with_suffix(".backing")
        make_sparse(backing, size)
        path.parent.mkdir(parents=True)
        server = ["nbdkit", "--single", "--exit-with-parent", "file", str(backing)]
        self._process = subprocess.Popen(["nbdfuse", str(path), "--command", *server],
                                         stdin=subprocess.DEVNULL)
        wait_for(lambda: path.exists() or self._process.poll() is not None, "nbdfuse to mount")
        assert path.exists()

    def halt(self) -> None:
        self._process.send_signal(signal.SIGSTOP)

    def resume(self) -> None:
        self._process.send_signal(signal.SIGCONT)

    def close(self) -> None:
        self._process.kill()
        self._process.wait(TIMEOUT)
        run("umount", "--lazy", "--no-canonicalize", self.path.parent)


class Mount:
    """A new filesystem at `folder`. While it is halted, writes to it hang beyond the reach of any signal."""

    def __init__(self, folder: Path, device: Path, mkfs: Sequence[object] = ("mkfs.ext4", "-q")) -> None:
        self.folder = folder
        self.device = device
        run(*mkfs, device)
        folder.mkdir()
        run("mount", device, folder)

    def empty_caches(self) -> None:
        wait_for(lambda: run("umount", self.folder, expect=None).returncode == 0, "it to be unused")
        run("mount", self.device, self.folder)

    def make_file(self, name: str, size: int = 16 * MIB) -> Path:
        make_sparse(self.folder / name, size)
        return self.folder / name

    def halt(self) -> None:
        run("fsfreeze", "--freeze", self.folder)

    def resume(self) -> None:
        run("fsfreeze", "--unfreeze", self.folder, expect=None)

    def close(self) -> None:
        self.resume()
        run("umount", "--lazy", self.folder)
