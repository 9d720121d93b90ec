"""Running commands and waiting for conditions."""

import json
import os
import re
import socket
import subprocess
import time
from pathlib import Path
from typing import Any, Callable, Optional, TypeVar

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
REPO = Path(__file__).resolve().parents[3]

# Only a hang should reach this, even on a loaded machine.
TIMEOUT = 120.0

SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|SUMMARY): \w+Sanitizer|: runtime error: ")

Result = subprocess.CompletedProcess[str]
T = TypeVar("T")


def binary() -> Path:
    """The binary under test: $KIRKMAN, or else the one in build/."""
    path = Path(os.environ.get("KIRKMAN", REPO / "build/daemon/cli/kirkman")).resolve()
    assert path.is_file(), f"{path} does not exist: build it, or set KIRKMAN"
    return path


def environment(extra: Optional[dict[str, str]] = None) -> dict[str, str]:
    inherited = {name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}
    return {"UBSAN_OPTIONS": "print_stacktrace=1:halt_on_error=1", **inherited, **(extra or {})}


def run(*command: object, expect: Optional[int] = 0, env: Optional[dict[str, str]] = None,
        timeout: float = TIMEOUT, **options: Any) -> Result:
    """Runs any program, capturing its output. `expect` is its exit status; None accepts any.

    `env` adds to the environment. Other options (`cwd`, `input`, ...) go to subprocess.run.
    """
    words = [str(word) for word in command]
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    result = subprocess.run(words, capture_output=True, text=True, errors="backslashreplace",
                            env=environment(env), timeout=timeout, **options)
    story = f"{' '.join(words)} exited {result.returncode}\n{result.stdout}{result.stderr}"
    assert not SANITIZER_REPORT.search(result.stderr), story
    assert expect is None or result.returncode == expect, story
    return result


def kirkman(*arguments: object, **options: Any) -> Result:
    """Like `run`, but death by a signal is never accepted."""
    result = run(binary(), *arguments, **options)
    assert result.returncode >= 0, f"kirkman {arguments} died of signal {-result.returncode}\n{result.stderr}"
    return result


def kirkman_json(*arguments: object, **options: Any) -> Any:
    result = kirkman(*arguments, "--json", **options)
    assert result.stdout.strip(), f"kirkman {arguments} printed no JSON\n{result.stderr}"
    return json.loads(result.stdout)


def wait_for(condition: Callable[[], Optional[T]], what: str = "a condition", timeout: float = TIMEOUT) -> T:
    """Polls until `condition` returns something true, and returns that."""
    deadline = time.monotonic() + timeout
    pause = 0.002
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what} after {timeout:g} s"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return value


def free_port() -> int:
    """A TCP port on 127.0.0.1 that was free a moment ago."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
