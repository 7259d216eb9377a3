"""An autocorrelation as a map over its two lags."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import SymLogNorm

_DECADES = 3


def draw_lag_map(axes: Axes, table: pd.DataFrame, column: str, peak: float = 0) -> QuadMesh:
    """The colours are logarithmic on both sides of 0, or the peak would hide all else."""
    grid = table.pivot(index="l", columns="k", values=column)
    peak = peak or float(np.abs(grid.fillna(0).to_numpy()).max()) or 1
    top = int(np.ceil(np.log10(peak)))
    norm = SymLogNorm(10.0 ** (top - _DECADES), vmin=-(10.0**top), vmax=10.0**top, linscale=0.5)
    axes.grid(False)
    axes.set(xlabel="Horizontal lag k (pixels)", ylabel="Vertical lag l (pixels)", aspect=1)
    return axes.pcolormesh(grid.columns, grid.index, grid.to_numpy(), norm=norm, cmap="RdBu_r")
