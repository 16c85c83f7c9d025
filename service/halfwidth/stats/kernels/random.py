"""Random numbers that depend on the seed and a row's key alone, never on where a request ended.

The key is the row's index, or for the bootstrap of clustered rows their unit's code.
"""

import numpy as np

from halfwidth.stats.arrays import Floats, Ints
from halfwidth.stats.kernels.compile import IntVector, WritableMatrix, inline, kernel

_BOOTSTRAP, _SAMPLING = 0, 1


@inline
def mix(z: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def _uniforms(seed: int, purpose: int, keys: IntVector, out: WritableMatrix) -> None:
    golden = np.uint64(0x9E3779B97F4A7C15)
    for lane in range(out.shape[0]):
        key = mix(mix(np.uint64(seed) + golden) + np.uint64(2 * lane + purpose) * golden)
        for i in range(len(keys)):
            bits = mix(key + np.uint64(keys[i]) * golden) >> np.uint64(12)
            out[lane, i] = (np.int64(bits) + 0.5) * 2.0**-52


def bootstrap_weights(seed: int, keys: Ints, copies: int) -> Floats:
    """Independent Exp(1) weights, one line for each copy and one column for each key."""
    out = np.empty((copies, len(keys)))
    _uniforms(seed, _BOOTSTRAP, keys, out)
    return np.negative(np.log(out, out=out), out=out)


def sampling_draws(seed: int, keys: Ints) -> Floats:
    """One uniform on (0, 1) for each row index, independent of the bootstrap's."""
    out = np.empty((1, len(keys)))
    _uniforms(seed, _SAMPLING, keys, out)
    return out[0]
