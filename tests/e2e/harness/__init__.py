"""Drives the real `kirkman` binary, for the end-to-end tests and the benchmarks."""

from .array import SMALL, Array
from .daemon import Daemon
from .members import LoopDevice, MemberServer, overwrite
from .model import Model
from .process import GIB, KIB, MIB, REPO, binary, free_port, kirkman, kirkman_json, run, wait_for

__all__ = [
    "Array", "Daemon", "GIB", "KIB", "LoopDevice", "MIB", "MemberServer", "Model", "REPO", "SMALL",
    "binary", "free_port", "kirkman", "kirkman_json", "overwrite", "run", "wait_for",
]
