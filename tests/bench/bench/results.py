"""Measured figures, and the settings of the run that takes them."""

import json
import statistics
import tempfile
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Iterator, Optional

Key = tuple[str, str]  # what was measured, and of whom or under which condition


@dataclass
class Figure:
    name: str
    subject: str
    unit: str
    samples: list[float] = field(default_factory=list)
    reused: bool = False

    @property
    def median(self) -> float:
        return statistics.median(self.samples)


class Results:
    def __init__(self) -> None:
        self.figures: dict[Key, Figure] = {}

    def record(self, name: str, subject: str, value: float, unit: str) -> None:
        """The first new sample displaces any that were loaded."""
        figure = self.figures.get((name, subject))
        if not figure or figure.reused:
            figure = self.figures[name, subject] = Figure(name, subject, unit)
        figure.samples.append(value)
        print(f"  {name}, {subject}: {format_number(value)} {unit}", flush=True)

    def median(self, key: Key) -> Optional[float]:
        return self.figures[key].median if key in self.figures else None

    def load(self, path: Path) -> None:
        for saved in json.loads(path.read_text())["figures"]:
            figure = Figure(saved["name"], saved["subject"], saved["unit"], saved["samples"], reused=True)
            self.figures[figure.name, figure.subject] = figure

    def as_json(self) -> list[dict[str, object]]:
        return [{**asdict(figure), "median": figure.median} for figure in self.figures.values()]


@dataclass
class Session:
    jobs: list[str]
    subjects: list[str]
    rounds: int
    seconds: float
    build: Path
    directory: Path
    results: Results
    short: bool

    @contextmanager
    def folder(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix="kirkman-bench-", dir=self.directory) as path:
            yield Path(path)


def format_number(value: float) -> str:
    decimals = 0 if value >= 100 else 1 if value >= 10 else 2
    return f"{value:,.{decimals}f}"
