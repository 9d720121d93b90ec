"""The clients that people use, on AG(2,3)."""

import json
import random

import nbd
import pytest

from harness import KIB, MIB, free_port, run


@pytest.fixture
def image(folder):
    """24 MiB, sparse: data at 0 to 5 MiB and at 16 to 17 MiB."""
    path = folder / "image.raw"
    with path.open("wb") as file:
        file.write(random.Random(1).randbytes(5 * MIB))
        file.seek(16 * MIB)
        file.write(random.Random(2).randbytes(MIB))
        file.truncate(24 * MIB)
    return path


def test_nbdinfo_sees_every_feature_over_unix_and_tcp(make_array):
    port = free_port()
    array = make_array(export={"listen": ["unix:nbd.sock", f"127.0.0.1:{port}"]}).create().serve()
    for uri in (array.uri, f"nbd://127.0.0.1:{port}"):
        report = json.loads(run("nbdinfo", "--json", "--list", uri).stdout)
        [export] = report["exports"]
        assert (report["protocol"], report["structured"]) == ("newstyle-fixed", True)
        assert (export["export-name"], export["contexts"]) == ("tank", ["base:allocation"])
        assert export["export-size"] == array.status()["size"]
        for feature in ("cache", "df", "fast_zero", "flush", "fua", "multi_conn", "trim", "zero"):
            assert export[f"can_{feature}"], feature


@pytest.mark.smoke
def test_nbdcopy_copies_in_and_out_also_with_five_members_gone(array, image, folder):
    run("nbdcopy", "--flush", "--connections=4", image, array.uri)
    array.fail(0, 1, 2, 3, 12)
    run("nbdcopy", "--connections=4", array.uri, folder / "copy.raw")
    run("cmp", "--bytes", 24 * MIB, image, folder / "copy.raw")


def test_qemu_img_converts_compares_and_maps(array, image):
    run("qemu-img", "convert", "-n", "-f", "raw", "-O", "raw", image, array.uri)
    for _ in ("staged", "on the members"):
        assert "identical" in run("qemu-img", "compare", "-f", "raw", "-F", "raw", image, array.uri).stdout
        extents = json.loads(run("qemu-img", "map", "--output=json", "-f", "raw", array.uri).stdout)
        data = [(extent["start"], extent["length"]) for extent in extents if not extent["zero"]]
        assert data == [(0, 5 * MIB), (16 * MIB, MIB)]
        array.restart()


def test_qemu_io_writes_zeroes_and_discards_at_any_alignment(array):
    commands = ["write -P 0xab 1 3M", "write -f -P 0xcd 4095 2", "write -z 70000 1000",
                "write -z -n -u 1M 64k", "discard 2M 512k", "aio_write -P 0x11 5M 33k", "aio_flush", "flush",
                "read -P 0 0 1", "read -P 0xab 1 4094", "read -P 0xcd 4095 2", "read -P 0 70000 1000",
                "read -P 0xab 71000 900k", "read -P 0 1M 64k", "read -P 0 2M 512k", "read -P 0x11 5M 33k"]
    result = run("qemu-io", "-f", "raw", "--discard=unmap", array.uri, *(f"-c{line}" for line in commands))
    assert "failed" not in result.stdout + result.stderr
    assert result.stdout.count("read ") == 8


@pytest.mark.parametrize("no_uring", ["0", "1"], ids=["io_uring", "threads"])
def test_fio_verifies_over_four_connections(make_array, folder, no_uring):
    array = make_array().create().serve(env={"KIRKMAN_NO_IO_URING": no_uring})
    run("fio", "--name=verify", "--ioengine=nbd", f"--uri={array.uri}", "--numjobs=4", "--size=8M",
        "--offset_increment=8M", "--rw=randwrite", "--bssplit=512/20:4k/50:64k/25:1M/5", "--iodepth=16",
        "--fsync=200", "--verify=crc32c", "--verify_fatal=1", "--output-format=json", "--output=fio.json",
        cwd=folder)
    text = (folder / "fio.json").read_text()
    jobs = json.loads(text[text.index("{"):])["jobs"]
    assert len(jobs) == 4
    for job in jobs:
        assert job["error"] == 0 and job["read"]["io_bytes"] == job["write"]["io_bytes"] > MIB


def test_block_status_follows_writes_and_trims_made_on_another_connection(array):
    writer, reader = array.connect(), array.connect()

    def extents(flags=0):
        found = []
        reader.block_status(MIB, 0, lambda _context, _offset, entries, _error: found.extend(entries), flags)
        return found

    assert extents() == [MIB, 3]
    writer.pwrite(b"x" * 64 * KIB, 8 * KIB)
    assert extents() == [8 * KIB, 3, 64 * KIB, 0, MIB - 72 * KIB, 3]
    assert extents(nbd.CMD_FLAG_REQ_ONE) == [8 * KIB, 3]
    reader.flush()
    writer.trim(writer.get_size(), 0)
    assert extents() == [MIB, 3]
