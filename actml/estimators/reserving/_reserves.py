"""The table that every reserving model's `reserves` gives."""

import numpy as np
import pandas as pd

from actml._types import Floats

TOTAL = "total"


def reserve_table(origins: pd.Index, latest: Floats, ultimate: Floats) -> pd.DataFrame:
    """Return the origins and their total, for a model that has no error to put in `rmse`."""
    index = pd.Index([*origins, TOTAL], dtype=object, name=origins.name)
    latest, ultimate = (np.r_[x, x.sum()] for x in (latest, ultimate))
    columns = {"latest": latest, "ultimate": ultimate, "reserve": ultimate - latest}
    return pd.DataFrame(columns, index).assign(rmse=np.nan)
