"""The bytes under a column of text, which are far quicker to search than its cells."""

import numpy as np
import pyarrow as pa

from actml._types import Integers


def offsets_of(texts: pa.StringArray) -> Integers:
    """Return where each text starts in the array's buffer, and where the last one ends."""
    return np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1, 4 * texts.offset)


def bytes_of(texts: pa.StringArray) -> np.ndarray:
    """Return the texts end to end, without a copy."""
    offsets = offsets_of(texts)
    return np.frombuffer(texts.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]


def has_any(texts: pa.StringArray, signs: str) -> bool:
    """Tell whether any of some characters stands in any of the texts."""
    content = bytes_of(texts).tobytes()
    return any(sign.encode() in content for sign in signs)
