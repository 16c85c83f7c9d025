"""A commit often changes few of an array's numbers, as it does of a regression's sample. It then writes only those."""

import numpy as np

from halfwidth.models.stored.form import FormatError

_WORD = np.dtype("<u8")
_FEWEST_BYTES = 2**12  # of a field
_MOST_PATCHES, _MOST_SHARE = 32, 0.5  # on top of a field, which is then written whole again


def between(old: bytes, new: bytes, earlier: list[int]) -> bytes | None:
    """Pairs of a place and its new word. None if it is time to write the field whole, after patches of these sizes."""
    if len(new) != len(old) or len(new) < _FEWEST_BYTES or len(earlier) >= _MOST_PATCHES:
        return None
    words = np.frombuffer(new, _WORD)
    differs = words != np.frombuffer(old, _WORD)
    if sum(earlier) + 2 * _WORD.itemsize * np.count_nonzero(differs) > _MOST_SHARE * len(new):
        return None
    (places,) = differs.nonzero()
    return np.column_stack([places.astype(_WORD), words[places]]).astype(_WORD, copy=False).tobytes()


def applied(field: bytes, patches: list[bytes]) -> bytes:
    if not patches:
        return field
    words = np.frombuffer(field, _WORD).copy()
    for patch in patches:
        places, values = np.frombuffer(patch, _WORD).reshape(-1, 2).T
        if (places >= len(words)).any():
            raise FormatError("A patch does not fit its array.")
        words[places] = values
    return words.tobytes()
