"""A mount namespace in which the test's loop devices are the only disks, with udev data of its choosing."""

import os
from pathlib import Path
from typing import Sequence

from .members import LoopDevice

# /dev is replaced too, so that no other disk can be opened even if it were listed.
ENTER = """
    shelf=$1; shift
    mount --bind "$shelf/class" /sys/class/block
    mount --bind "$shelf/run" /run
    mount -t tmpfs tmpfs "$shelf/mount"
    cp -a "$shelf/dev/." /dev/null /dev/zero /dev/urandom "$shelf/mount"
    mount --no-mtab --move "$shelf/mount" /dev
    exec "$@"
"""


class Shelf:
    """Run a command after the words of `wrapper` to put it there."""

    def __init__(self, folder: Path, devices: Sequence[LoopDevice]) -> None:
        self.folder = folder / "shelf"
        self.wrapper = ["unshare", "--mount", "sh", "-ec", ENTER, "shelf", str(self.folder)]
        for name in ("class", "run/udev/data", "dev/disk/by-id", "mount"):
            (self.folder / name).mkdir(parents=True)
        for device in devices:
            node = device.path.stat()
            os.mknod(self.folder / "dev" / device.path.name, node.st_mode, node.st_rdev)
            (self.folder / "class" / device.path.name).symlink_to(
                Path("/sys/class/block", device.path.name).resolve())

    def describe(self, device: LoopDevice, links: Sequence[str] = (), **properties: str) -> None:
        """Gives it udev properties, and links in /dev/disk/by-id."""
        number = device.path.stat().st_rdev
        lines = [*(f"S:disk/by-id/{link}" for link in links),
                 *(f"E:{key}={value}" for key, value in properties.items())]
        (self.folder / f"run/udev/data/b{os.major(number)}:{os.minor(number)}").write_text(
            "\n".join(lines) + "\n")
        for link in links:
            (self.folder / "dev/disk/by-id" / link).symlink_to(device.path)
