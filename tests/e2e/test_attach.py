"""What attach and detach do before they reach the kernel. tests/vm covers the rest."""

import pytest

from harness import free_port


@pytest.mark.parametrize("device", ["", "nbd0", "/dev/nbd", "/dev/nbd0p1", "/dev/nbd-1", "/dev/nbd9999999"])
def test_attach_takes_only_an_nbd_device(make_array, device):
    assert "/dev/nbd0" in make_array().run("attach", device, expect=64).stderr


@pytest.mark.parametrize("options", [[], ["--foreground"]])
def test_attach_needs_a_daemon(make_array, options):
    assert "kirkman serve" in make_array().run("attach", *options, expect=3).stderr


def test_attach_needs_a_unix_socket(make_array):
    array = make_array(export={"listen": [f"127.0.0.1:{free_port()}"]})
    assert "unix:PATH" in array.run("attach", expect=1).stderr


def test_detaching_what_is_not_attached_is_no_error(make_array):
    assert make_array().run("detach").stdout == "tank is not attached\n"
