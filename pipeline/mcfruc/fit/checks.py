"""The rows of checks.csv that score two laws of compression: the paper's and ours."""

from collections.abc import Iterator

import numpy as np

from mcfruc import model
from mcfruc.fit.series import Series
from mcfruc.fit.validation import mean_error_pct
from mcfruc.fit.verdict import Record


def compression_law_checks(series: Series) -> Iterator[Record]:
    """Score two laws that predict coded rows from the uncompressed row, with nothing fitted."""
    source = series.uncompressed_point
    points = series.points
    measured = series.measured
    has_source = (source >= 0) & np.isfinite(measured[source])
    is_coded = np.isfinite(series.column("bpp")) & np.isfinite(measured) & has_source
    if not is_coded.any():
        return
    uncompressed = np.nan_to_num(measured[source])
    context = series.context
    # `late` is the weight of the later key frame in the prediction.
    uses_one_frame = context.is_coding or context.repeats
    late = 0 if uses_one_frame else points.position / points.distance
    laws = {
        "compression_law_error_pct": model.compressed_error(
            uncompressed, points.compression, context.signal(), searched=context.is_coding
        ),
        "additive_law_error_pct": uncompressed + (late**2 + (1 - late) ** 2) * points.compression,
    }
    for name, predicted in laws.items():
        yield {"check": name, "value": mean_error_pct(predicted, measured, is_coded)}
