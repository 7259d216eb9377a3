"""An autocorrelation as a map over its two lags."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import SymLogNorm

_DECADES = 3


def signed_colours(peak: float) -> dict[str, Any]:
    """Logarithmic on both sides of 0, or the peak at lag 0 would hide all else."""
    top = 10.0 ** np.ceil(np.log10(peak if peak > 0 else 1))
    norm = SymLogNorm(top / 10**_DECADES, vmin=-top, vmax=top, linscale=0.5)
    return {"norm": norm, "cmap": "RdBu_r"}


def draw_lag_map(axes: Axes, table: pd.DataFrame, column: str, **colours: Any) -> QuadMesh:
    grid = table.pivot(index="l", columns="k", values=column)
    axes.grid(False)
    axes.set(xlabel="Horizontal lag k (pixels)", ylabel="Vertical lag l (pixels)", aspect=1)
    return axes.pcolormesh(grid.columns, grid.index, grid.to_numpy(), **colours)
