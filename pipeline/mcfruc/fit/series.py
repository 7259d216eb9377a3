"""A series of measured points: what every fit starts from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mcfruc.common.arrays import Floats, Integers, Mask
from mcfruc.fit.models.protocol import Points, Setting
from mcfruc.results.schema import INTER_ONLY, series_label

MOST_INTRA_CHANGE = 0.10


@dataclass(frozen=True)
class Series:
    keys: dict[str, str]
    """The series columns."""
    setting: Setting
    rows: pd.DataFrame
    """A row per distance and rate, with `distance`, `compression_mse` and `value` among others."""
    frames: pd.DataFrame | None
    """Its part of the per-frame table, under the same names, if there is that table."""
    motion_spread: float

    def __str__(self) -> str:
        sequence, *kind = self.keys.values()
        return f"{sequence}, {series_label(*kind)}"

    def column(self, name: str) -> Floats:
        return self._columns[name]

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        numbers = self.rows.select_dtypes("number")
        return dict(zip(numbers, numbers.to_numpy(np.float64).T, strict=True))

    @cached_property
    def measured(self) -> Floats:
        """NaN where there is no relative error: a value of 0, or none."""
        return np.where(self.column("value") > 0, self.column("value"), np.nan)

    @property
    def is_own(self) -> Mask:
        """False for a measurement that an earlier series has too, as `gop` shares with `drop`."""
        return np.asarray(self.rows["is_own"])

    @property
    def has_known_frame(self) -> Mask:
        """The uncompressed rows that have a known-frame error."""
        return np.isnan(self.column("bpp")) & (self.column("known_frame_mse") >= 0)

    @property
    def uncompressed_twin(self) -> Integers:
        """For each point, the uncompressed one at the same distance, or −1."""
        distances = self.points.distance
        twins = {distances[at]: at for at in np.flatnonzero(np.isnan(self.column("bpp")))}
        return np.array([twins.get(distance, -1) for distance in distances])

    @cached_property
    def unequal_pixels(self) -> str:
        """Say why the distances cannot be compared, if they score too different pixels.

        The text is empty if they can be.
        """
        if self.keys["estimator"] != INTER_ONLY:
            return ""
        shares = self.rows["intra_share"].groupby(self.levels)
        change = (shares.max() - shares.min()).max()
        if not round(change, 9) > MOST_INTRA_CHANGE:
            return ""
        return (
            f"At one rate, the share of intra blocks moves by {100 * change:.1f} points over the "
            "distances. Those blocks are left out, so the distances score different pixels. The "
            "estimator x264_whole scores the whole picture."
        )

    def clear_curve(self, distances: int, own: bool = False) -> Integers | None:
        """The points of the highest quality that has this many distances.

        None if compression makes up most of their errors, and so hides the effect of distance.
        With `own`, a curve that an earlier series has too is passed over.
        """
        for level in np.unique(self.levels)[::-1]:
            curve = np.flatnonzero((self.levels == level) & np.isfinite(self.measured))
            is_new = not own or self.is_own[curve].any()
            if is_new and len(set(self.points.distance[curve])) >= distances:
                is_clear = self.points.compression[curve] <= self.measured[curve] / 2
                return curve if is_clear.all() else None
        return None

    @property
    def points(self) -> Points:
        return Points(*map(self.column, ("distance", "position", "compression_mse")))

    @cached_property
    def levels(self) -> Floats:
        return rate_levels(self.rows)

    def point_of_each(self, rows: pd.DataFrame) -> Integers:
        """The point that each row of a finer table belongs to, or −1.

        Rates are matched loosely, since a spreadsheet may have rounded them in one table.
        """
        distances, rates = rows["distance"].to_numpy(), cell_rates(rows)
        point, closest = np.full(len(rates), -1), np.full(len(rates), 1e-3)
        cells = zip(self.column("distance"), cell_rates(self.rows), strict=True)
        for index, (distance, rate) in enumerate(cells):
            gap = np.where(np.isnan(rates), 0, 1) if np.isnan(rate) else np.abs(rates / rate - 1)
            is_closer = (distances == distance) & (gap < closest)
            point[is_closer], closest[is_closer] = index, gap[is_closer]
        return point


def cell_rates(rows: pd.DataFrame) -> Floats:
    """What tells the cells of one distance apart. It rises with quality; NaN is uncompressed."""
    target, qp = (rows[name].to_numpy(np.float64) for name in ("target_bpp", "qp"))
    return np.asarray(np.where(np.isnan(target), -1 - qp, target))


def rate_levels(rows: pd.DataFrame) -> Floats:
    """The rate that was asked for in its own unit, or minus the QP; infinite if uncompressed."""
    asked = rows["target_kbps"].fillna(rows["target_bpp"]).fillna(-rows["qp"]).fillna(rows["bpp"])
    return np.asarray(asked.fillna(np.inf), np.float64)
