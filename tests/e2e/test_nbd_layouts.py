"""Every family of codes and every placement, through NBD: intact at its full tolerance, and beyond it EIO,
never wrong bytes."""

import nbd
import pytest

from harness import KIB, MIB, Model, kirkman_json

FANO_LESS_ONE = "0 1 2\n0 3 4\n0 5 6\n1 3 5\n1 4 6\n2 3 6\n"

# The code, how many failures it must survive, and the disks and other settings if they are not the code's.
LAYOUTS = [
    ("parity:n=4", 1, {}),
    ("grid:rows=3,cols=3", 2, {}),
    ("full:k=3,c=5", 3, {}),
    ("affine:q=3,n=2", 3, {}),
    ("affine:q=4,n=2,data=8", 4, {}),
    ("steiner:c=8", 3, {}),
    ("kirkman:c=9,data=6", 3, {}),
    ("transversal:q=5,data=10", 4, {}),
    ("field:q=5,data=10", 4, {}),
    ("steiner4:c=13", 4, {}),
    ("search:k=4,l=5,c=10", 4, {}),
    ("file:blocks.txt", 3, {}),
    ("projective:q=2", 3, {}),
    ("projective:q=3", 5, {}),
    ("projective:q=4", 5, {}),
    ("projective:q=5", 9, {}),
    ("rs:data=8,checks=3", 3, {}),
    ("lrc:data=18,groups=3,global=3", 4, {}),
    ("grid:rows=3,cols=3,global=2", 4, {}),
    ("mirror", 2, {"disks": 3}),
    ("repetition:design=td,rho=3,alpha=4,any=4", 8, {}),
    ("repetition:design=affine,q=3,any=4", 5, {}),
    ("repetition:design=steiner,v=9,any=4", 5, {}),
    ("affine:q=3,n=2", 3, {"placement": "rotated"}),
    ("projective:q=4", 5, {"placement": "rotated"}),
    ("parity:n=4", 1, {"placement": "declustered", "disks": 21}),
    ("rs:data=4,checks=2", 2, {"placement": "declustered", "disks": 11}),
    ("auto", 2, {"disks": 12}),
]


def failure_order(array, model, disks):
    """The worst case for one byte: the member that holds it, those that hold its checks, then the rest."""
    places = array.json("locate", model.random.randrange(model.size))
    holders = [place["disk"] for place in (places["data"], *places["checks"])]
    return list(dict.fromkeys(holders + model.random.sample(range(disks), disks)))


def unreadable_pieces(model):
    """Counts the pieces that give EIO. All the others must read back right."""
    lost = 0
    for offset in range(0, model.size, 16 * KIB):
        try:
            model.check(offset, 16 * KIB)
        except nbd.Error as error:
            assert error.errno == "EIO"
            lost += 1
    return lost


@pytest.mark.parametrize("code, tolerance, settings", LAYOUTS,
                         ids=[f"{code}-{keys.get('placement', 'fixed')}" for code, _, keys in LAYOUTS])
def test_right_bytes_or_none(make_array, folder, code, tolerance, settings):
    (folder / "blocks.txt").write_text(FANO_LESS_ONE)
    if "disks" not in settings:
        settings = {**settings, "disks": kirkman_json("code", code, cwd=folder)["disks"]}
    array = make_array(code, chunk_size="16KiB", file_size="16MiB", cache={"size": "16MiB"}, **settings)
    array.create().serve()
    promised = array.status()["tolerates"]
    assert promised >= tolerance
    model = Model(array, 3 * MIB)
    model.fill()
    model.churn(20)

    order = failure_order(array, model, settings["disks"])
    array.fail(*order[:promised])
    model.check()
    model.churn(40)
    array.restart()
    model.check()

    beyond = []
    while array.status()["state"] != "failed" or not unreadable_pieces(model):
        beyond.append(order[promised + len(beyond)])
        array.fail(beyond[-1])
    with pytest.raises(nbd.Error) as refusal:
        model.write(0, 4 * KIB)
    assert refusal.value.errno == "EIO"

    for member in reversed(beyond):
        array.run("online", member)
    model.check()
    model.churn(10)
