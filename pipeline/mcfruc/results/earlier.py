"""What the tables of the first release left unsaid, since it knew everything by its name."""

import pandas as pd

from mcfruc.results.schema import DEFAULT_ENCODER

_SEARCH_STEPS = {"x264": 0.25, "overlapped": 0.25, "halfpel": 0.5}


def completed(table: pd.DataFrame) -> pd.DataFrame:
    """Fill in the columns that were added later, where they are empty."""
    if "encoder" in table:
        table["encoder"] = table["encoder"].replace("", DEFAULT_ENCODER)
    if "search_step" in table:
        names = table["estimator" if "estimator" in table else "method"]
        table["search_step"] = table["search_step"].fillna(names.map(_SEARCH_STEPS)).fillna(1)
    if "theta" in table:
        weight = (1 - table["position"] / table["factor"]).mask(table["method"] == "repeat", 1)
        table["theta"] = table["theta"].fillna(weight)
    return table
