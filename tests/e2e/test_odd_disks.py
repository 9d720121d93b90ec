"""Disks that cannot take any 4 KiB block at any time."""

import os

import pytest

from harness import KIB, MIB, SMALL, binary, run
from harness.mounts import Mount

KERNEL = tuple(int(part) for part in os.uname().release.split("-")[0].split(".")[:2])


@pytest.mark.skipif(KERNEL < (6, 15), reason="this kernel has no sectors larger than a page")
def test_large_sectors_work_buffered_and_are_refused_otherwise(make_array, make_loop, folder, cleanup):
    device = make_loop(size=320 * MIB, sector_size=16 * KIB).path
    bare = make_array(**{**SMALL, "disks": ["d0.img", "d1.img", device]})
    assert "sectors of 16384 bytes" in bare.run("create", expect=1).stderr

    mount = Mount(folder / "mount", device, ["mkfs.xfs", "-q", "-s", "size=16k", "-b", "size=16k"])
    cleanup.callback(mount.close)
    array = make_array(**{**SMALL, "disks": [mount.folder / f"d{i}.img" for i in range(3)]}, io="direct")
    assert 'set io = "buffered"' in array.run("create", expect=1).stderr
    assert not list(mount.folder.iterdir())

    array.settings["array"]["io"] = "auto"
    array.write_config()
    client = array.create().serve().connect()
    for fill in b"ab":
        client.pwrite(bytes([fill]) * 4096, 4096)
        client.flush()
    array.kill()
    assert array.serve().connect().pread(4096, 4096) == b"b" * 4096
    assert array.status()["state"] == "healthy"


def test_a_host_managed_zoned_disk_is_refused_by_name(make_array, make_loop, folder):
    device = make_loop(size=16 * MIB).path
    array = make_array(**{**SMALL, "disks": ["d0.img", "d1.img", device]})

    def create_with_model(model, expect):
        (folder / "zoned").write_text(model + "\n")
        script = f'mount --bind {folder}/zoned /sys/block/{device.name}/queue/zoned && exec "$@"'
        return run("unshare", "--mount", "sh", "-c", script, "sh", binary(), "create", array.config,
                   expect=expect)

    assert f"{device} is a host-managed zoned disk" in create_with_model("host-managed", 1).stderr
    assert not any(device.read_bytes())
    create_with_model("host-aware", 0)
