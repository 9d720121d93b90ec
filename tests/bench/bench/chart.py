"""An SVG bar chart of Kirkman beside its peers. Each job has its own scale."""

from html import escape

from .report import SUBJECTS
from .results import Results, format_number
from .targets import TITLES

COLOURS = {"kirkman": "#0072b2", "direct": "#56b4e9", "nbdkit": "#999999", "btrfs": "#e69f00"}
WIDTH, MARGIN, LABELS, LONGEST_BAR, BAR, GAP, HEADING = 820, 16, 290, 400, 15, 14, 46
TITLE = "Kirkman beside its peers: longer is better"
SUBTITLE = "affine:q=3,n=2 on 21 files. Each job has its own scale."


def text(x: float, y: float, content: str) -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}">{escape(content)}</text>'


def box(x: float, y: float, width: float, subject: str) -> str:
    return f'<rect x="{x:.0f}" y="{y:.0f}" width="{width:.1f}" height="{BAR - 2}" fill="{COLOURS[subject]}"/>'


def svg(results: Results) -> str:
    shapes = [f'<text x="{MARGIN}" y="{MARGIN + BAR - 2}" font-size="16" font-weight="bold">{TITLE}</text>',
              text(MARGIN, MARGIN + 2 * BAR + 2, SUBTITLE)]
    top = MARGIN + HEADING
    for index, (subject, title) in enumerate(SUBJECTS.items()):
        x = MARGIN + index * (WIDTH - 2 * MARGIN) / len(SUBJECTS)
        shapes += [box(x, top, BAR - 2, subject), text(x + BAR + 4, top + BAR - 4, title)]

    y = top + BAR + GAP
    for job, title in TITLES.items():
        figures = [results.figures[job, subject] for subject in SUBJECTS if (job, subject) in results.figures]
        if not figures:
            continue
        # A degraded job is drawn to the scale of its healthy twin.
        scale = max(figure.median for (name, _), figure in results.figures.items()
                    if name.removeprefix("degraded ") == job.removeprefix("degraded "))
        shapes.append(text(MARGIN, y + BAR - 4, title))
        for figure in figures:
            width = LONGEST_BAR * figure.median / scale
            shapes += [box(LABELS, y, width, figure.subject),
                       text(LABELS + width + 6, y + BAR - 4, f"{format_number(figure.median)} {figure.unit}")]
            y += BAR
        y += GAP

    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y}" viewBox="0 0 {WIDTH} {y}"'
        ' font-family="sans-serif" font-size="12" fill="#222">',
        f"<title>{TITLE}</title>",
        '<rect width="100%" height="100%" fill="#fff"/>', *shapes, "</svg>\n"])
