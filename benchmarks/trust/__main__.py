"""`python -m benchmarks.trust [PATTERN] [--runs N] [--held-out] [--min-n N]`. It picks cells by kind, data and size."""

import argparse
import re

import numpy as np

from benchmarks.study import heading, line, percent
from benchmarks.trust import cells

_FEWEST_ANSWERS = 0.1  # the share of runs from which a cell's coverage counts in the summary


def shown(value, scale=1, digits=2):
    return "" if np.isnan(value) else "never" if np.isinf(value) else f"{scale * value:.{digits}f}"


def report(found, kind, name, size, cell):
    coverage = percent(cell.hits) if cell.unanswered < 1 else ""
    numbers = shown(cell.unanswered, 100, 0), shown(cell.ratio), shown(cell.offline_coverage, 100, 0)
    line(f"`{kind}`", name, size, coverage, *numbers, shown(cell.warned, 100, 0), shown(cell.silent, 100, 1))
    found[f"{kind}, {name}, {size}"] = cell


def main(pattern, runs, held_out, min_n):
    found = {}
    columns = "Coverage %", "No answer %", "Width, or stop, over offline", "Offline coverage %"
    heading("Trust", "Kind", "Data", "n", *columns, "Warned %", "Silent miss %")
    for number, case in enumerate(cells.half(held_out)):
        key, kind = (held_out, number), case.spec["kind"]
        for n in case.sizes:
            if re.search(pattern, f"{kind}, {case.name}, {n}"):
                report(found, kind, case.name, f"{n:,}", cells.at_size(key, n, runs))
        if case.rule and re.search(pattern, f"{kind}, {case.name}, stop"):
            ideal = cells.ideal_stop(case)
            report(
                found,
                kind,
                case.name,
                f"stop, ideally {float(f'{ideal:.2g}'):,.0f}",
                cells.at_stop(key, ideal, runs, min_n),
            )
    coverage = {name: cell.coverage for name, cell in found.items() if cell.unanswered <= 1 - _FEWEST_ANSWERS}
    worst = min(coverage, key=coverage.get)
    print(f"\nOf {len(found)} cells, the median covers {np.median(list(coverage.values())):.1%}.")
    print(f"The worst covers {coverage[worst]:.1%}: {worst}.")
    print("Silent in over 10% of runs where the offline method covers 93%:")
    print(*(name for name, cell in found.items() if cell.unanswered > 0.1 and cell.offline_coverage >= 0.93), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--held-out", action="store_true", help="the half on which nothing was tuned")
    parser.add_argument("--min-n", type=int, default=0, help="for every rule")
    main(**vars(parser.parse_args()))
