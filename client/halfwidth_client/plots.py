"""Results as matplotlib's axes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from halfwidth_client.results import History, Parameter

_MOST_ROWS, _MOST_LINES = 60, 10
_WIDTH, _ROW_HEIGHT, _MARGIN = 6.4, 0.32, 1.1  # inches
_BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}
_NAN = float("nan")


def _axes(ax: Any, height: float) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError('A plot needs matplotlib. Install it, or the extra: pip install ".[plot]"') from None
    return pyplot.subplots(figsize=(_WIDTH, height), layout="constrained")[1]


def _titled(ax: Any, title: str, notes: Sequence[str]) -> Any:
    """Names are the user's text, in which a dollar sign begins no formula."""
    ax.set_title("\n".join([title, *notes]), loc="left", fontsize="medium", parse_math=False, wrap=True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def forest(title: str, parameters: Sequence["Parameter"], warnings: Sequence[str], ax: Any) -> Any:
    shown = parameters[:_MOST_ROWS]
    ax = _axes(ax, _MARGIN + _ROW_HEIGHT * max(len(shown), 1))
    for at, each in enumerate(shown):
        if each.lower is not None:
            ax.plot([each.lower, each.upper], [at, at], color="C0", linewidth=2)
        if each.estimate is not None:
            ax.plot(each.estimate, at, "o", color="C0", markerfacecolor="C0" if each.lower is not None else "none")
    names = [each.name + " (no interval)" * (each.lower is None) for each in shown]
    ax.set_yticks(range(len(shown)), names, parse_math=False)
    ax.set_ylim(max(len(shown), 1) - 0.5, -0.5)
    low, high = ax.get_xlim()
    if low < 0 < high:
        ax.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    notes = [f"The first {len(shown)} of {len(parameters):,} parameters"] * (len(shown) < len(parameters))
    return _titled(ax, title, notes + [f"Print it to read its {len(warnings)} warning(s)"] * bool(warnings))


def trace(history: "History", names: Sequence[str] | None, ax: Any) -> Any:
    known = list(dict.fromkeys(each.name for point in history.points for each in point.parameters))
    if unknown := [name for name in names or () if name not in known]:
        raise ValueError(f"The history has no parameter {unknown[0]!r}. It has {known[:_MOST_ROWS]}.")
    shown, ax, lines = list(names or known[:_MOST_LINES]), _axes(ax, 3.6), []
    for name in shown:
        found = [(point.n, each) for point in history.points for each in point.parameters if each.name == name]
        counts = [n for n, _ in found]
        estimate, lower, upper = (
            [_NAN if each[end] is None else each[end] for _, each in found] for end in ("estimate", "lower", "upper")
        )
        lines += ax.plot(counts, estimate, marker=".")
        ax.fill_between(counts, lower, upper, color=lines[-1].get_color(), alpha=0.2, linewidth=0)
    if lines:
        ax.set_xscale("log")
        for text in ax.legend(lines, shown, frameon=False, **(_BESIDE if len(lines) > 2 else {})).get_texts():
            text.set_parse_math(False)
    ax.set_xlabel("rows")
    notes = [f"The first {len(shown)} of {len(known):,} parameters"] * (not names and len(shown) < len(known))
    return _titled(ax, f"{history.model}: {history.level * 100:.8g}% intervals by {history.method}", notes)
