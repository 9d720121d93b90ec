"""An array of each ERC family is created, served, and survives the loss of k disks."""

import pytest

from harness import MIB, Model, kirkman_json


def write_and_lose_disks(array, report):
    model = Model(array.create().serve(), size=4 * MIB)
    model.fill()
    model.flush()
    # One short of a bad set: the data can only come from its last group.
    array.fail(0, *(report["data"] + check for check in report["blocks"][0][:report["tolerates"] - 1]))
    model.churn(20)
    model.verify()


@pytest.mark.parametrize("spec", [
    "affine:q=4,n=2", "steiner:c=10", "kirkman:c=33,data=11", "transversal:q=3", "field:q=3,split=2",
    "steiner4:c=13", "search:k=3,l=5,c=8",
])
def test_family(make_array, spec):
    report = kirkman_json("code", spec)
    write_and_lose_disks(make_array(spec, report["disks"]), report)


def test_a_file_is_needed_only_to_create(make_array, folder):
    blocks = folder / "blocks.txt"
    blocks.write_text("1 2\n2 3\n3 4\n4 1\n")
    array = make_array("file:blocks.txt", 8)
    write_and_lose_disks(array, kirkman_json("code", f"file:{blocks}"))
    blocks.unlink()
    array.restart()
    assert array.status()["state"] == "degraded"
