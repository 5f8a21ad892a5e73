"""The contrast of four groups' means, and its bootstrap.

The groups are in the order: control before, control after, treated before, treated after.
"""

import numpy as np

from actml._types import Floats, Integers

_SIGNS = np.array([1.0, -1.0, -1.0, 1.0])
_BLOCK = 2**20  # claims drawn at a time
_TIED = 10  # claims for each distinct value, from which it is quicker to draw the values' counts


def contrast(sizes: Integers, means: Floats, variances: Floats, in_logs: bool) -> Floats:
    """Return the difference in differences and its standard error, over the last axis."""
    errors = variances / (sizes - 1)
    if in_logs:
        with np.errstate(divide="ignore", invalid="ignore"):  # a resample may hold only zeros
            return np.array([np.log(means) @ _SIGNS, np.sqrt(np.sum(errors / means**2, axis=-1))])
    return np.array([means @ _SIGNS, np.sqrt(errors.sum(axis=-1))])


def resample(
    groups: list[Floats], n_resamples: int, stratify: bool, random: np.random.Generator
) -> tuple[Integers, Floats, Floats]:
    """Return the groups' sizes, means and variances, with a row for each resample.

    To draw from all the claims is to draw the groups' sizes, and then to draw within each.
    """
    own = np.array([len(group) for group in groups])
    sizes = np.tile(own, (n_resamples, 1))
    if not stratify:  # a variance needs two claims
        sizes = np.maximum(random.multinomial(own.sum(), own / own.sum(), n_resamples), 2)
    moments = [_moments(group, n, random) for group, n in zip(groups, sizes.T, strict=True)]
    means, variances = np.stack(moments, axis=-1)
    return sizes, means, variances


def _moments(group: Floats, sizes: Integers, random: np.random.Generator) -> Floats:
    """Return the mean and the variance of a resample of each size. Row order plays no part."""
    values, counts = np.unique(group, return_counts=True)
    is_tied = len(group) >= _TIED * len(values)
    values = values if is_tied else np.repeat(values, counts)
    powers, sums = np.array([values, (values - group.mean()) ** 2]), []
    for block in np.array_split(sizes, min(len(sizes), 1 + len(sizes) * len(values) // _BLOCK)):
        if is_tied:
            sums.append(powers @ random.multinomial(block, counts / len(group)).T)
        else:
            drawn, starts = random.integers(len(values), size=block.sum()), block.cumsum() - block
            sums.append(np.array([np.add.reduceat(x.take(drawn), starts) for x in powers]))
    means, squares = np.hstack(sums) / sizes
    return np.array([means, np.maximum(squares - (means - group.mean()) ** 2, 0)])
