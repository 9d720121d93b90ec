"""What the tests of failures share."""

import errno
import json
from typing import Any, Callable, Optional, Sequence

import nbd
import pytest

from .array import Array
from .model import Model
from .process import MIB, wait_for

# Four data disks and four checks, of which any two may be lost.
GRID = "grid:rows=2,cols=2"

# With more threads, nbdkit 1.32 can crash when a client leaves with requests in flight.
SINGLE_THREADED = {"options": ["--threads=1"]}


def serve_small(make_array: Callable[..., Array], servers: Optional[Sequence[Any]] = None,
                **keys: Any) -> Array:
    """AG(2,3) on files of 16 MiB or, given eight servers, GRID on those."""
    defaults: dict[str, Any] = {"file_size": "16MiB", "cache": {"size": "16MiB"}}
    if servers:
        defaults.update(code=GRID, disks=[server.uri for server in servers])
    return make_array(**{**defaults, **keys}).create().serve()


def filled(array: Array, size: int = 6 * MIB) -> Model:
    """Restarts the daemon, so that every block is in its place and the counters start afresh."""
    model = Model(array, size)
    model.fill()
    array.restart()
    return model


def locate(array: Array, offset: int) -> Any:
    return array.request({"command": "locate", "offset": offset})


def fatal_set(array: Array, offset: int = 0) -> list[int]:
    """The disk that holds a byte, then the disks of its checks."""
    place = locate(array, offset)
    return [cell["disk"] for cell in (place["data"], *place["checks"])]


def status(array: Array) -> Any:
    """Cheap enough to poll."""
    return array.request({"command": "status"})


def wait_until_healthy(array: Array) -> None:
    wait_for(lambda: (now := status(array))["state"] == "healthy" and not now["busy"], "a healthy array")


def wait_for_progress(array: Array, task: str) -> int:
    return int(wait_for(lambda: status(array)["tasks"][task]["done"], f"the {task} to get under way"))


def events(array: Array) -> list[Any]:
    return [json.loads(line) for line in array.run("events", "--no-follow").stdout.splitlines()]


def event_types(array: Array) -> list[str]:
    return [event["type"] for event in events(array)]


def expect_error(request: Callable[[], object], errnum: int = errno.EIO) -> None:
    with pytest.raises(nbd.Error) as caught:
        request()
    assert caught.value.errnum == errnum, caught.value
