"""The rate that a row was asked to have. A table holds it in one of four columns, by its unit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mcfruc.common.arrays import Floats, Mask


@dataclass(frozen=True)
class RateUnit:
    """A unit in which a rate can be asked for."""

    option: str
    """The name of the option that takes rates in this unit."""
    column: str
    label: str
    is_quantiser: bool = False
    """Whether a larger number means a lower quality."""


QP = RateUnit("qp", "qp", "QP", is_quantiser=True)
CRF = RateUnit("crf", "crf", "CRF", is_quantiser=True)
KBPS = RateUnit("kbps", "target_kbps", "kbit/s")
BPP = RateUnit("bpp", "target_bpp", "bpp")

RATE_TOLERANCE = 0.25
"""An encode has reached its rate if it misses the target by at most this share."""

_UNITS = (QP, CRF, KBPS, BPP)
"""The first unit that a row has counts. A rate in kbit/s is also recorded in bpp."""


@dataclass(frozen=True)
class RequestedRates:
    """The rates that some rows were asked to have."""

    amounts: Floats
    """Each row's rate, in its own unit. It is NaN if none was asked for."""
    is_in_unit: dict[RateUnit, Mask]
    """A mask of the rows of each unit. A row is in one unit at most."""

    @property
    def unit(self) -> RateUnit:
        """The unit of these rows, which must be of one series. Without any rate, it is bpp."""
        for unit, is_in_unit in self.is_in_unit.items():
            if is_in_unit.any():
                return unit
        return BPP

    @property
    def is_quantiser(self) -> Mask:
        return np.asarray(self.is_in_unit[QP] | self.is_in_unit[CRF])


def requested_rates(rows: pd.DataFrame) -> RequestedRates:
    """Decode the rows' four columns of rate. A column that the table lacks counts as empty."""
    amounts = np.full(len(rows), np.nan)
    is_in_unit = {}
    for unit in _UNITS:
        cells = _numbers(rows, unit.column)
        is_in_unit[unit] = np.isnan(amounts) & ~np.isnan(cells)
        amounts = np.where(is_in_unit[unit], cells, amounts)
    return RequestedRates(amounts, is_in_unit)


def rate_levels(rows: pd.DataFrame) -> Floats:
    """Return a number for each row that rises with quality, and is the same at every distance.

    It is the rate that was asked for, or minus the QP or CRF. A coded row that has none of these
    takes its achieved rate, and an uncompressed row takes infinity.
    """
    requested = requested_rates(rows)
    levels = np.where(requested.is_quantiser, -requested.amounts, requested.amounts)
    levels = np.where(np.isnan(levels), _numbers(rows, "bpp"), levels)
    return np.where(np.isnan(levels), np.inf, levels)


def cell_rates(rows: pd.DataFrame) -> Floats:
    """Return a number for each row that names its cell among those of one distance.

    It rises with quality, and is NaN for an uncompressed row. Unlike a rate level, it is the same
    in every table, so it serves to match their rows.
    """
    # The tables of frames and of lags have no column in kbit/s, so bpp stands in everywhere.
    requested = requested_rates(rows.drop(columns=KBPS.column, errors="ignore"))
    # Cells are matched by the ratio of these numbers, so a QP of 0 must not give 0.
    return np.where(requested.is_quantiser, -1 - requested.amounts, requested.amounts)


def _numbers(rows: pd.DataFrame, column: str) -> Floats:
    if column not in rows:
        return np.full(len(rows), np.nan)
    return np.asarray(rows[column].to_numpy(np.float64))
