"""The fit stage: measured tables in, fitted tables out."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from mcfruc.errors import Notify, Progress, ignore
from mcfruc.fit import autocorrelation, claims, findings
from mcfruc.fit.analysis import Analysis, analyse
from mcfruc.fit.bootstrap import Resamples, logarithm, resample
from mcfruc.fit.findings import Row
from mcfruc.fit.models import MODELS, PaperModel
from mcfruc.fit.rate_distortion import power_laws
from mcfruc.fit.series import Series, read_series
from mcfruc.results.folder import drafting
from mcfruc.results.manifest import Manifest, read_manifest, write_manifest
from mcfruc.results.tables import read_table, write_table


def fit_results(
    folder: str | Path,
    *,
    memory: int | None = None,
    displacement_variance: float | None = None,
    notify: Notify = ignore,
) -> None:
    """What `mcfruc fit` does. L and σΔ² stay as they were in this folder unless they are given."""
    folder = Path(folder)
    read_manifest(folder)  # Before the lock, which would make the folder.
    with drafting(folder) as draft:
        manifest = read_manifest(folder)
        given = {"memory": memory, "displacement_variance": displacement_variance}
        if fixed := {name: value for name, value in given.items() if value is not None}:
            manifest["fit"] |= fixed
        write_fits(folder, draft.path, manifest, notify, ignore)
        if fixed:
            write_manifest(draft.path, manifest)
        draft.publish()


def write_fits(
    source: Path, target: Path, manifest: Manifest, notify: Notify, progress: Progress
) -> None:
    every_series = list(read_series(source, manifest["fit"], notify))
    tables: dict[str, list[Row]] = defaultdict(list)
    coding_fits = []
    for number, series in enumerate(every_series):
        progress("Fitting", number / len(every_series))
        resamples = resample(series)
        analyses = [analyse(series, name, resamples) for name in MODELS]
        for name, rows in _rows(series, resamples, analyses).items():
            tables[name] += [{**series.keys, **row} for row in rows]
        coding_fits += analyses[:1] if series.setting.experiment == "coding" else []
    tables["claims"] += claims.motion_claims(every_series)
    for name, rows in tables.items():
        write_table(target, name, [pd.DataFrame(rows)])
    if (source / "coding_acf.csv").exists():
        lags = autocorrelation.with_models(read_table(source, "coding_acf"), coding_fits)
        write_table(target, "coding_acf", [lags])
        write_table(target, "acf_quality", [autocorrelation.model_errors(lags)])
    progress("Fitting", 1)
    verdicts = [row["verdict"] for row in tables["fit_quality"] if row["model"] == "paper"]
    if poor := verdicts.count("poor"):
        notify(
            f"The paper's model fits {poor} of {len(verdicts)} series poorly: it errs by more than "
            f"{findings.FAIR_PCT}% on average, on the fitted or the held-out points."
        )


def _rows(
    series: Series, resamples: Resamples | None, analyses: list[Analysis]
) -> dict[str, list[Row]]:
    laws = list(power_laws(series, resamples))
    parameters: list[Row] = []
    for analysis in analyses:
        rows = list(findings.parameter_rows(analysis))
        rows += findings.rate_rows(laws) if isinstance(analysis.fit.model, PaperModel) else []
        parameters += [{"model": analysis.name, **row} for row in rows]
    points = series.rows.assign(
        **{a.name: np.where(a.freedom > 0, a.fitted, np.nan) for a in analyses}
    )
    if resamples:
        factor = np.exp(resamples.margin(logarithm(resamples.values)))
        value = points["value"]
        points = points.assign(low=value / factor, high=value * factor, blocks=resamples.blocks)
    return {
        "points": points.to_dict("records"),
        "fits": parameters,
        "fit_quality": [{"model": a.name, **findings.quality_row(a)} for a in analyses],
        "rate_distortion": laws,
        "claims": list(claims.series_claims(series, resamples)),
    }
