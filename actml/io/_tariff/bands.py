"""The formula that puts a number in its band."""

from collections.abc import Sequence

import numpy as np

from actml._design.columns import MISSING
from actml.io._tariff.formulas import Bands, Key, Named, function


def band_key(bands: Bands) -> Key:
    """Return the key of a table by band."""
    n, blank = len(bands.cuts), ["WHEN ({0}) IS NULL THEN {1}"] * bands.takes_blanks
    whens = [f"WHEN {{0}} < {{{2 + j}}} THEN {{{2 + n + j}}}" for j in range(n)]
    template = " ".join(["CASE", *blank, *whens, f"ELSE {{{2 + 2 * n}}} END"])
    label = function(template, bands.value, MISSING, *bands.cuts, *bands.labels)
    return Key(Named(f"{bands.of.name} band", label), bands=bands)


def in_single_precision(cuts: Sequence[float]) -> list[float]:
    """Return the least double that reaches each cut, once both are rounded to single precision."""
    rounded = np.array(cuts, np.float32)
    halfway = (rounded.astype(float) + np.nextafter(rounded, np.float32(-np.inf))) / 2
    reaches = halfway.astype(np.float32) == rounded
    return np.where(reaches, halfway, np.nextafter(halfway, np.inf)).clip(-1e308, 1e308).tolist()
