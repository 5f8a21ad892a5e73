"""Why a model is not saved or loaded, and the limits on its size."""

from dataclasses import dataclass

# The widest GLM, with 10,000 coefficients, has 1.07 GB of covariance in a file. In memory that is
# 0.8 GB.
MOST_BYTES = 2_000_000_000
# A value in the text takes tens of bytes once parsed. A credibility table has about ten a level.
MOST_VALUES = 20_000_000
DEEPEST = 60
TOO_DEEP = f"it is nested over {DEEPEST} deep"


class Refusal(ValueError):
    """A cause and its remedy. `save` and `load` add what was being attempted."""


class Damaged(Refusal):
    """A cause that leaves a file beyond use."""


@dataclass
class Budget:
    """A count of what a model takes, kept ahead of taking it."""

    in_memory: int = 0  # bytes of arrays
    in_file: int = 0
    n_values: int = 0

    def spend(self, *, in_memory: int = 0, in_file: int = 0, n_values: int = 0) -> None:
        """Add to the count, and refuse to go past a limit."""
        self.in_memory += in_memory
        self.in_file += in_file
        self.n_values += n_values
        if max(self.in_memory, self.in_file) > MOST_BYTES or self.n_values > MOST_VALUES:
            raise Refusal(
                f"it is over a model file's limit of {MOST_BYTES / 1e9:g} GB or {MOST_VALUES:,} "
                "listed values; give a factor with thousands of levels to GLMMCredibility, save "
                "the parts of a large model apart, or use pickle"
            )
