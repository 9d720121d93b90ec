"""The code blocks of a page of the manual, so that what is tested is what is printed."""

import re
from pathlib import Path

DOCS = Path(__file__).resolve().parents[2] / "docs"


def block(page: str, title: str) -> str:
    """The block whose first line is a comment with this title."""
    found = re.search(rf"^```\w+\n((?:#|<!--) {re.escape(title)}(?: -->)?\n.*?)^```",
                      (DOCS / page).read_text(), re.MULTILINE | re.DOTALL)
    assert found, f"{page} has no block called {title}"
    return found[1]
