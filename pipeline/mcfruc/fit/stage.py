"""The fit stage: measured tables in, fitted tables out."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from mcfruc.common.errors import Notify, Progress, ignore
from mcfruc.fit import autocorrelation, checks, claims, findings
from mcfruc.fit.analysis import Study, study
from mcfruc.fit.bd_rate import between_encoders
from mcfruc.fit.bootstrap import logarithm
from mcfruc.fit.budget import error_budget
from mcfruc.fit.loading import read_series
from mcfruc.fit.models import MODELS
from mcfruc.fit.models.paper import PaperModel
from mcfruc.fit.rate_distortion import power_laws
from mcfruc.fit.verdicts import Row
from mcfruc.results.folder import drafting
from mcfruc.results.manifest import Manifest, read_manifest, write_manifest
from mcfruc.results.tables import read_table, write_table

_CODING_SERIES = ["sequence", "structure", "estimator", "encoder"]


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
    lags = read_table(source, "coding_acf") if (source / "coding_acf.csv").exists() else None
    places = {} if lags is None else lags.groupby(_CODING_SERIES).indices
    tables: dict[str, list[Row]] = {"error_budget": [], "checks": []}
    studies: dict[str, list[Study]] = defaultdict(list)
    modelled = []
    for number, series in enumerate(every_series):
        progress("Fitting", number / len(every_series))
        found = study(series)
        studies[series.keys["sequence"]].append(found)
        rows = _rows(found)
        if lags is not None and (key := tuple(map(series.keys.get, _CODING_SERIES))) in places:
            columns, parameters = autocorrelation.modelled(found, lags.iloc[places[key]])
            modelled.append(columns)
            rows["fits"] += [{"model": "coloured", **row} for row in parameters]
        for name, own in rows.items():
            tables.setdefault(name, []).extend({**series.keys, **row} for row in own)
    tables["claims"] += claims.motion_claims(every_series)
    tables["checks"] += [row for own in studies.values() for row in checks.innovation_ratio(own)]
    tables["bd_rate"] = list(between_encoders(every_series))
    for name, own in tables.items():
        write_table(target, name, [pd.DataFrame(own)], tuple(MODELS) if name == "points" else ())
    if lags is not None:
        columns = pd.concat([pd.DataFrame(), *modelled])
        lags = lags.assign(**columns.reindex(lags.index, columns=autocorrelation.MODELLED))
        write_table(target, "coding_acf", [lags])
        write_table(target, "acf_quality", [autocorrelation.model_errors(lags)])
    progress("Fitting", 1)
    for name, warning in checks.border_warnings(tables["checks"]).items():
        notify(f"{name}: {warning}")
    verdicts = [row["verdict"] for row in tables["fit_quality"] if row["model"] == "paper"]
    if poor := verdicts.count("poor"):
        notify(
            f"The paper claims shapes, not values. Fitted to the values, its model errs by more "
            f"than {findings.FAIR_PCT}% on {poor} of {len(verdicts)} series."
        )


def _rows(study: Study) -> dict[str, list[Row]]:
    series, resamples = study.series, study.resamples
    laws = list(power_laws(series, resamples))
    parameters: list[Row] = []
    for name, analysis in study.analyses.items():
        rows = list(findings.parameter_rows(series, analysis, resamples))
        rows += findings.rate_rows(laws) if isinstance(analysis.fit.model, PaperModel) else []
        parameters += [{"model": name, **row} for row in rows]
    points = series.rows.assign(
        **{name: found.fitted for name, found in study.analyses.items() if found.freedom > 0}
    )
    if resamples:
        factor = np.exp(resamples.margin(logarithm(resamples.values)))
        value = points["value"]
        points = points.assign(low=value / factor, high=value * factor, blocks=resamples.blocks)
    return {
        "points": points.to_dict("records"),
        "fits": parameters,
        "fit_quality": list(findings.quality_rows(study)),
        "rate_distortion": laws,
        "claims": list(claims.series_claims(series, resamples)),
        "error_budget": error_budget(series, resamples).to_dict("records"),
        "checks": list(checks.series_checks(series)),
    }
