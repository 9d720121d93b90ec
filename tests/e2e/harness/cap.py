"""Running the binary under a cap on memory and processor time. One that passes either is ended."""

from functools import cache

from .process import MIB, binary


@cache
def is_sanitized() -> bool:
    return b"__asan_init" in binary().read_bytes()


def capped(memory: int, seconds: int) -> list[str]:
    """Words to put before the binary. Processor time, unlike the clock's, does not grow on a loaded machine.

    The kernel caps the private memory of a plain build, used or not. ASan maps terabytes, so there the
    sanitizer watches what is resident, and each allocation; its own needs are allowed for.
    """
    if not is_sanitized():
        return ["prlimit", "--core=0", f"--cpu={seconds}", f"--data={memory}", f"--stack={2 * MIB}"]
    limits = (f"hard_rss_limit_mb={memory * 3 // 2 // MIB + 64}:max_allocation_size_mb={memory // MIB}:"
              "quarantine_size_mb=8")
    return ["env", f"ASAN_OPTIONS={limits}", "prlimit", "--core=0", f"--cpu={5 * seconds}"]
