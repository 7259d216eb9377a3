"""The rows of the fitted tables, as `itertuples` gives them: the columns that our code reads."""

from typing import Protocol


class Estimate(Protocol):
    """A row with a value and its 95% interval. Each of the three is NaN if it is not known."""

    value: float
    low: float
    high: float


class ParameterRow(Estimate, Protocol):
    """A row of fits.csv or parameters.csv."""

    model: str
    parameter: str
    status: str


class CitedRow(ParameterRow, Protocol):
    """A row of parameters.csv."""

    experiment: str
    """The experiment that gave it. It is empty if no series did."""
    reason: str
    note: str

    def _asdict(self) -> dict[str, str]: ...


class VerdictRow(Estimate, Protocol):
    """A row of claims.csv or checks.csv."""

    sequence: str
    verdict: str
    reason: str
    remedy: str


class ClaimRow(VerdictRow, Protocol):
    """A row of claims.csv."""

    claim: str
    p_value: float


class RangeRow(Protocol):
    """A row of formula_range.csv."""

    experiment: str
    lowest_rate: str
    highest_rate: str
    shortest_distance: float
    longest_distance: float
    points: int
    points_within: float
    reason: str


class SequenceRow(Protocol):
    """A row of sequences.csv."""

    sequence: str
    fps: float
    fps_origin: str
    luma_variance: float
    luma_rho: float
