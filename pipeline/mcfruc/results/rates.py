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
"""An encode that misses its target by more than this share has not met its rate."""
MOST_COARSEST_SHARE = 0.5
"""Nor has one with more of its frames at the coarsest quantiser, whatever bits it takes."""
UNCOMPRESSED = "uncompressed"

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
    # A rate in kbit/s is also recorded in bpp, which every table has.
    requested = requested_rates(rows.drop(columns=KBPS.column, errors="ignore"))
    # Cells are matched by the ratio of these numbers, so a QP of 0 must not give 0.
    return np.where(requested.is_quantiser, -1 - requested.amounts, requested.amounts)


def level_label(level: float, unit: RateUnit) -> str:
    """Name a level of `rate_levels`, as in `QP 30`, `0.1 bpp` or `uncompressed`."""
    if not np.isfinite(level):
        return UNCOMPRESSED
    if unit.is_quantiser:
        return f"{unit.label} {abs(level):g}"
    return f"{level:g} {unit.label}"


def rate_labels(rows: pd.DataFrame) -> np.ndarray:
    """Return the column `rate`. The rows may be of several series, and so of several units."""
    levels = rate_levels(rows)
    labels = np.empty(len(rows), object)
    is_left = np.ones(len(rows), bool)
    for unit, is_in_unit in requested_rates(rows).is_in_unit.items():
        chosen = is_left if unit == BPP else is_in_unit  # The last unit takes the rows without any.
        distinct, codes = np.unique(levels[chosen], return_inverse=True)
        labels[chosen] = np.array([level_label(level, unit) for level in distinct], object)[codes]
        is_left = is_left & ~chosen
    return labels


def has_missed_rate(rows: pd.DataFrame) -> Mask:
    """Mark the encodes that did not meet the bit-rate that they were asked for."""
    if "met_rate" in rows:  # points.csv records the outcome, and not all that led to it.
        return np.asarray(rows["met_rate"] == "no")
    target = _numbers(rows, BPP.column)
    is_far = np.abs(_numbers(rows, "bpp") / target - 1) > RATE_TOLERANCE
    is_coarsest = _numbers(rows, "coarsest_share") > MOST_COARSEST_SHARE
    return np.asarray(is_far | (is_coarsest & np.isfinite(target)))


def _numbers(rows: pd.DataFrame, column: str) -> Floats:
    if column not in rows:
        return np.full(len(rows), np.nan)
    return np.asarray(rows[column].to_numpy(np.float64))
