"""Fixtures. A test keeps all that it makes in `folder`, so tests can run side by side."""

import shutil
import tempfile
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Any, Callable, Iterator

import pytest

from harness import Array, LoopDevice, MemberServer


@pytest.fixture
def folder(monkeypatch: pytest.MonkeyPatch) -> Iterator[Path]:
    """Unlike pytest's tmp_path, short enough to hold Unix sockets. Default sockets and stages go here too."""
    path = Path(tempfile.mkdtemp(prefix="kirkman-"))
    monkeypatch.setenv("KIRKMAN_RUNTIME_DIR", str(path / "run"))
    yield path
    shutil.rmtree(path)


@pytest.fixture
def cleanup(folder: Path) -> Iterator[ExitStack]:
    """Runs callbacks, newest first, before the folder is removed."""
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def make_array(folder: Path, cleanup: ExitStack) -> Callable[..., Array]:
    """Takes Array's arguments, and only writes the config: `make_array(...).create().serve()` does the rest.

    The first array lives in `folder`, later ones below it. A daemon that crashed, or printed a sanitizer
    report, fails the test.
    """
    numbers = count()

    def make(*arguments: Any, **settings: Any) -> Array:
        number = next(numbers)
        array = Array(folder / f"array{number}" if number else folder, *arguments, **settings)
        cleanup.callback(print_logs, array)
        cleanup.callback(array.close)
        return array

    return make


def print_logs(array: Array) -> None:
    for daemon in array.daemons:
        print(f"--- daemon {daemon.pid} of {array.config}\n{daemon.log}")


@pytest.fixture
def array(make_array: Callable[..., Array]) -> Array:
    """AG(2,3) on 21 files of 64 MiB, being served."""
    return make_array().create().serve()


@pytest.fixture
def make_server(folder: Path, cleanup: ExitStack) -> Callable[..., MemberServer]:
    """Takes MemberServer's keywords."""
    numbers = count()

    def make(**options: Any) -> MemberServer:
        server = MemberServer(folder / f"remote{next(numbers)}.img", **options)
        cleanup.callback(server.stop)
        return server

    return make


@pytest.fixture
def make_loop(folder: Path, cleanup: ExitStack) -> Callable[..., LoopDevice]:
    """Takes LoopDevice's keywords."""
    numbers = count()

    def make(**options: Any) -> LoopDevice:
        device = LoopDevice(folder / f"loop{next(numbers)}.img", **options)
        cleanup.callback(device.detach)
        return device

    return make
