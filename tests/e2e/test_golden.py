"""Arrays that earlier releases wrote open, whole; those of later releases are refused by name."""

import ctypes
import hashlib
import json
import struct

import pytest

from harness import MIB, REPO, run

IMAGES = [(manifest.parent / f"{name}.tar.xz", facts)
          for manifest in sorted((REPO / "tests/golden").glob("format-*/images.json"))
          for name, facts in json.loads(manifest.read_text()).items()]
RELEASE_1 = [(archive, facts) for archive, facts in IMAGES if archive.parent.name == "format-1"]


def unpack(make_array, archive):
    array = make_array(code=None, disks=["d*.img"], file_size=None)
    run("tar", "-xJf", archive, "-C", array.folder)
    return array


def digest(array):
    client = array.connect()
    size = client.get_size()
    content = b"".join(client.pread(min(8 * MIB, size - at), at) for at in range(0, size, 8 * MIB))
    return size, hashlib.sha256(content).hexdigest()


def test_the_images_of_format_1_are_all_there():
    names = {archive.name.split(".")[0] for archive, _ in IMAGES if archive.parent.name == "format-1"}
    assert names >= {"clean", "crashed", "degraded", "grown", "balanced"}


@pytest.mark.parametrize("archive, facts", IMAGES, ids=[f"{a.parent.name}/{a.name}" for a, _ in IMAGES])
def test_a_golden_image_opens_whole(make_array, archive, facts):
    array = unpack(make_array, archive)
    expected = (facts["size"], facts["sha256"])
    array.serve("--read-only")
    assert digest(array) == expected
    array.stop()

    array.serve()
    status = array.status()
    assert status["state"] == facts["state"]
    assert digest(array) == expected
    report = array.scrub()
    assert (report["repaired"], report["lost"]) == (0, 0)
    assert not any(disk["checksum_errors"] for disk in array.status()["disks"])

    working = [disk["index"] for disk in status["disks"] if disk["state"] == "online"]
    array.fail(*working[:status["tolerates"]])
    assert digest(array) == expected


@pytest.mark.parametrize("archive, facts", RELEASE_1, ids=[archive.name for archive, _ in RELEASE_1])
def test_an_image_of_release_1_is_upgraded_whole(make_array, archive, facts):
    array = unpack(make_array, archive)
    assert array.json("upgrade")["upgraded"]
    status = array.serve().status()
    assert (status["state"], status["upgrades"]) == (facts["state"], [])
    assert digest(array) == (facts["size"], facts["sha256"])
    report = array.scrub()
    assert (report["repaired"], report["lost"]) == (0, 0)


def test_the_reshape_of_a_golden_image_finishes(make_array):
    array = unpack(make_array, REPO / "tests/golden/format-1-map/reshaping.tar.xz").serve()
    expected = digest(array)
    assert array.status()["tasks"]["reshape"]["active"]
    assert array.json("reshape", "--wait")["code"] == "rs:data=3,checks=2"
    assert digest(array) == expected


@pytest.mark.parametrize("name", ["shadowed", "zoned", "reshaping"])
def test_the_map_outlives_both_labels_of_as_many_disks_as_may_fail(make_array, name):
    array = unpack(make_array, REPO / f"tests/golden/format-1-map/{name}.tar.xz")
    facts = json.loads((REPO / "tests/golden/format-1-map/images.json").read_text())[name]
    for path in array.folder.glob("d[03].img"):
        with path.open("r+b") as member:
            for start in (0, path.stat().st_size - MIB):
                member.seek(start + 4096)
                member.write(b"\xff" * 4096)
    assert digest(array.serve()) == (facts["size"], facts["sha256"])


def stored_layout(member, spec):
    """The label's layout section, which opens with the spec."""
    label = member.read_bytes()[:MIB]
    start = label.index(spec.encode())
    length, = struct.unpack_from("<I", label, start - 5)
    return label[start:start - 1 + length]


@pytest.mark.parametrize("name, spec, disks", [
    ("lrc", "lrc:data=18,groups=3,global=3", 24),
    ("lrc-searched", "lrc:data=22,groups=2,global=3", 27),
    ("global", "affine:q=3,n=2,global=2", 23),
    ("prime", "projective:q=5", 31),
])
def test_a_new_array_has_the_factors_of_the_golden_image(make_array, folder, name, spec, disks):
    make_array(spec, disks, file_size="8MiB", chunk_size="16KiB").create()
    new = (folder / "d0.img").read_bytes()[:MIB]
    run("tar", "-xJf", REPO / f"tests/golden/format-1-codes-2/{name}.tar.xz", "-C", folder, "d0.img")
    golden = stored_layout(folder / "d0.img", spec)
    assert len(golden) > 200 and golden in new


def rewrite_headers(array, offset, field):
    xxh3 = ctypes.CDLL("libxxhash.so.0").XXH3_64bits
    xxh3.restype = ctypes.c_uint64
    for path in array.folder.glob("d*.img"):
        with path.open("r+b") as member:
            for start in (0, path.stat().st_size - MIB):
                member.seek(start)
                header = bytearray(member.read(504))
                header[offset:offset + len(field)] = field
                member.seek(start)
                member.write(header + struct.pack("<Q", xxh3(bytes(header), ctypes.c_size_t(504))))


@pytest.mark.parametrize("changes, named", [
    ({24: struct.pack("<Q", 1 << 7), 144: b"encryption"}, "encryption"),
    ({8: struct.pack("<I", 2)}, "format 2"),
])
def test_a_later_format_is_refused_by_name_and_left_alone(make_array, changes, named):
    array = unpack(make_array, REPO / "tests/golden/format-1/clean.tar.xz")
    for offset, field in changes.items():
        rewrite_headers(array, offset, field)
    before = [path.read_bytes() for path in sorted(array.folder.glob("d*.img"))]
    assert named in array.run("serve", expect=1).stderr
    assert before == [path.read_bytes() for path in sorted(array.folder.glob("d*.img"))]


def test_an_unknown_compatible_feature_is_no_obstacle(make_array):
    array = unpack(make_array, REPO / "tests/golden/format-1/clean.tar.xz")
    rewrite_headers(array, 16, struct.pack("<Q", 1 << 7))
    assert array.serve().status()["state"] == "healthy"


def test_an_unknown_read_only_feature_allows_only_reading(make_array):
    array = unpack(make_array, REPO / "tests/golden/format-1/clean.tar.xz")
    expected = digest(array.serve())
    array.stop()
    rewrite_headers(array, 408, struct.pack("<Q", 1 << 7))
    rewrite_headers(array, 144, b"snapshots")
    before = [path.read_bytes() for path in sorted(array.folder.glob("d*.img"))]
    refusal = array.run("serve", expect=1).stderr
    assert "snapshots" in refusal and "--read-only" in refusal
    assert digest(array.serve("--read-only")) == expected
    array.stop()
    assert before == [path.read_bytes() for path in sorted(array.folder.glob("d*.img"))]
