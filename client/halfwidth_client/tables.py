"""Results as plain-text and HTML tables."""

import html
import math
from collections.abc import Sequence

_MOST_ROWS = 200  # in a notebook


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot steer a terminal or forge a line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def number(value: float | None, precision: float | None = None) -> str:
    """With a `precision`, show the digits down to its third significant one."""
    if value is None:
        return "-"
    if not precision or not value:
        return f"{value:.6g}"
    decimals = 2 - math.floor(math.log10(precision))
    if 0 <= decimals <= 9:
        return f"{value:.{decimals}f}"
    return f"{value:.{min(max(decimals + math.floor(math.log10(abs(value))) + 1, 2), 17)}g}"


def as_text(title: str, rows: Sequence[Sequence[str]], notes: Sequence[str]) -> str:
    """The first row is the header. The first and last columns are text, and the others numbers."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:-1], widths[1:-1]), row[-1]]).rstrip()
        for row in cells
    ]
    return "\n".join([printable(title), *lines, *(f"! {printable(note)}" for note in notes)])


def as_html(title: str, rows: Sequence[Sequence[str]], notes: Sequence[str]) -> str:
    """A notebook would take the text between two dollar signs for a formula, but for these classes."""

    def line(row: Sequence[str], tag: str) -> str:
        sides = ["left", *["right"] * (len(row) - 2), "left"]
        cells = (
            f'<{tag} style="text-align:{side}">{html.escape(x)}</{tag}>' for x, side in zip(row, sides, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "".join(line(row, "td") for row in rows[1 : _MOST_ROWS + 1])
    more = [f"There are {len(rows) - 1 - _MOST_ROWS:,} more rows. Use to_pandas()."] * (len(rows) > _MOST_ROWS + 1)
    caption = f'<caption style="caption-side:top;text-align:left;color:inherit">{html.escape(title)}</caption>'
    table = f"{caption}<thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody>"
    below = "".join(f"<p>\u26a0 {html.escape(note)}</p>" for note in (*more, *notes))
    numbers = "font-variant-numeric:tabular-nums;white-space:nowrap"
    return f'<div class="tex2jax_ignore mathjax_ignore"><table style="{numbers}">{table}</table>{below}</div>'
