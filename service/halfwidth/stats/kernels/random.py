"""Random numbers that depend on the seed and the row's index alone, never on where a request ended."""

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import IntVector, WritableMatrix, inline, kernel

_BOOTSTRAP, _SAMPLING = 0, 1


@inline
def _mix(z: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def _uniforms(seed: int, purpose: int, rows: IntVector, out: WritableMatrix) -> None:
    golden = np.uint64(0x9E3779B97F4A7C15)
    for lane in range(out.shape[0]):
        key = _mix(_mix(np.uint64(seed) + golden) + np.uint64(2 * lane + purpose) * golden)
        for i in range(len(rows)):
            bits = _mix(key + np.uint64(rows[i]) * golden) >> np.uint64(12)
            out[lane, i] = (np.int64(bits) + 0.5) * 2.0**-52


def _log_uniforms(seed: int, rows: Ints, copies: int) -> Floats:
    out = np.empty((copies, len(rows)))
    _uniforms(seed, _BOOTSTRAP, rows, out)
    return np.log(out, out=out)


def bootstrap_weights(seed: int, rows: Ints, copies: int) -> Floats:
    """Independent Exp(1) weights, one line for each copy and one column for each row index."""
    logs = _log_uniforms(seed, rows, copies)
    return np.negative(logs, out=logs)


def sampling_draws(seed: int, rows: Ints) -> Floats:
    """One uniform on (0, 1) for each row index, independent of the bootstrap's."""
    out = np.empty((1, len(rows)))
    _uniforms(seed, _SAMPLING, rows, out)
    return out[0]


def weighted_sums(seed: int, series: Floats, seen: int, copies: int) -> Floats:
    """For each copy, the sum of weight * row, over the rows that follow the first `seen`."""
    return -(_log_uniforms(seed, np.arange(seen, seen + len(series)), copies) @ series)
