"""A million random inputs for the parsers. `python -m benchmarks.fuzz [SHARE] [PARSER...]`."""

import random
import sys
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.study import heading, line
from halfwidth import InvalidError
from tests.fuzz import TRIALS

# The quicker a trial is, the more of them there are.
INPUTS = {"expression": 510_000, "formula": 100_000, "rule": 40_000, "snapshot": 20_000, "text": 330_000}


def _outcome(parser, seed):
    warnings.simplefilter("error")
    try:
        TRIALS[parser](random.Random(seed))
    except InvalidError:
        return "refusal"
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        print(f"{parser}, seed {seed}: {error!r:.200} at {place.filename}:{place.lineno}", file=sys.stderr)
        return "fault"
    return "result"


def main(share="1", *parsers):
    heading("Random inputs", "Parser", "Inputs", "Results", "Refusals", "Anything else")
    with ProcessPoolExecutor() as pool:
        for parser in parsers or INPUTS:
            seeds = range(int(float(share) * INPUTS[parser]))
            found = Counter(pool.map(partial(_outcome, parser), seeds, chunksize=200))
            line(parser, *(f"{count:,}" for count in (len(seeds), found["result"], found["refusal"], found["fault"])))


if __name__ == "__main__":
    main(*sys.argv[1:])
