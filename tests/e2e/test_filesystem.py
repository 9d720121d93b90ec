"""A filesystem mounted by this machine's kernel, through nbdfuse and a loop device."""

import random
import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from harness import MIB, run, wait_for


@contextmanager
def as_file(array):
    path = array.folder / "export"
    path.touch()
    fuse = subprocess.Popen(["nbdfuse", path, array.uri])
    with ExitStack() as stack:
        stack.callback(fuse.wait, 120)
        wait_for(lambda: path.stat().st_size or fuse.poll() is not None, "nbdfuse to mount")
        assert fuse.poll() is None
        # Lazily, because the kernel lets go of a loop device's file a moment after the unmount.
        stack.callback(run, "umount", "--lazy", path)
        yield path


@contextmanager
def mounted(image):
    point = image.with_name("mnt")
    point.mkdir(exist_ok=True)
    run("mount", "-o", "loop", image, point)
    try:
        yield point
    finally:
        run("umount", point)


def allocated(array):
    totals = run("nbdinfo", "--map", "--totals", array.uri).stdout
    return sum(int(line.split()[0]) for line in totals.splitlines() if line.endswith("data"))


@pytest.mark.smoke
def test_ext4_keeps_its_files_through_failures_a_trim_and_a_restart(array):
    rng = random.Random(1)
    files = {}

    def write_files(point):
        for _ in range(40):
            name = f"file{len(files)}"
            files[name] = rng.randbytes(rng.choice((100, 5000, 300_000)))
            (point / name).write_bytes(files[name])
        run("sync", "--file-system", point)

    with as_file(array) as image:
        run("mke2fs", "-q", "-t", "ext4", "-b", 4096, image)
        with mounted(image) as point:
            (point / "scratch").write_bytes(rng.randbytes(32 * MIB))
            write_files(point)
            array.fail(0, 5, 14)
            (point / "scratch").unlink()
            write_files(point)
            before = allocated(array)
            run("fstrim", point)
            assert allocated(array) <= before - 24 * MIB

    array.restart()
    assert array.status()["state"] == "degraded"
    with as_file(array) as image:
        run("e2fsck", "-fn", image)
        with mounted(image) as point:
            assert [name for name, content in files.items() if (point / name).read_bytes() != content] == []
