"""report.html: one page that needs no other file."""

import base64
import io
import re
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from PIL import Image

from mcfruc.fit import checks, claims, findings
from mcfruc.fit.models import MODELS
from mcfruc.report import sentences
from mcfruc.report.curves import Plot
from mcfruc.report.repeat import experiment_files
from mcfruc.report.sources import Tables
from mcfruc.results.schema import series_label
from mcfruc.results.summary import percent

_OPEN_SEQUENCES = 3
_SENTENCE = re.compile(r"(?<=\.) (?=The \w+ model does)")
_SYMBOLS = {
    "image_variance": "σv²",
    "image_rho": "ρ",
    "memory": "L",
    "displacement_variance": "σΔ²",
    "innovation_variance": "σq²",
    "basic_noise": "σw,basic²",
    "gamma": "γ",
    "fading": "λ",
    "displacement_exponent": "p",
    "masking_exponent": "n",
    "alpha": "α",
    "beta": "β",
}


def _number(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def _with_interval(row: Any) -> str:
    has_interval = np.isfinite(row.low) and np.isfinite(row.high)
    interval = f" ({_number(row.low)} to {_number(row.high)})" if has_interval else ""
    return _number(row.value) + interval


def _claim_number(row: Any) -> str:
    if np.isnan(row.value):
        return "-"
    shares = {"falls_with_rate": "steps", "convex_in_rate": "triples"}
    if row.claim in shares:
        return f"{row.value:.0%} of {shares[row.claim]}"
    return f"bend {_with_interval(row)}"


def _parameter(row: Any) -> str:
    if row.status == "unidentified":
        return "not determined by the data"
    if row.status == "at_bound":
        return f"stuck at its bound, {_number(row.value)}: not an estimate"
    return _with_interval(row) + ("" if row.status == "fitted" else f", {row.status}")


def _embedded(plot: Plot) -> dict[str, Any]:
    """With a palette the pictures take a third of the space, and twenty sequences fit in a mail."""
    packed = io.BytesIO()
    with Image.open(f"{plot.stem}.png") as image:
        image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(packed, "PNG")
        width, height = image.size
    data = base64.b64encode(packed.getvalue()).decode()
    return {"data": data, "width": width, "height": height, "description": plot.description}


def _series(tables: Tables, keys: dict[str, str], plots: list[Plot]) -> dict[str, Any]:
    quality, fits = tables.of("fit_quality", **keys), tables.of("fits", **keys)
    notes = list(
        dict.fromkeys(s for note in quality["note"] if note for s in _SENTENCE.split(note))
    )
    blocks = tables.of("points", **keys)["blocks"].max()
    if np.isnan(blocks):
        notes.append(
            "There are no intervals. They need the per-frame tables, and a clip at least three "
            "times as long as the longest distance."
        )
    return {
        "label": series_label(*list(keys.values())[1:]),
        "plots": list(map(_embedded, plots)),
        "quality": list(quality.itertuples()),
        "parameters": {
            name: list(own.itertuples()) for name, own in fits.groupby("model", sort=False)
        },
        "gammas": list(tables.of("error_budget", **keys).dropna(subset="gamma").itertuples()),
        "checks": list(tables.of("checks", **keys).itertuples()),
        "claims": list(tables.of("claims", **keys).itertuples()),
        "notes": notes,
    }


def _warnings(tables: Tables, name: str) -> list[str]:
    manifest = tables.manifest
    notices = [text for part in manifest["notices"].values() for text in part.get(name, [])]
    notices += checks.border_warnings(
        tables.of("checks", sequence=name).to_dict("records")
    ).values()
    return list(dict.fromkeys(manifest["sequences"].get(name, {}).get("warnings", []) + notices))


def render_page(tables: Tables, plots: dict[tuple[str, ...], list[Plot]]) -> str:
    sequences = [
        {
            "facts": facts,
            "warnings": _warnings(tables, facts.sequence),
            "series": [
                _series(tables, keys, plots[tuple(keys.values())])
                for keys in tables.series(facts.sequence)
            ],
        }
        for facts in tables.of("sequences").itertuples()
    ]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mcfruc.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=_number,
        percent=percent,
        with_interval=_with_interval,
        claim_number=_claim_number,
        parameter=_parameter,
    )
    across: pd.DataFrame = tables.of("claims", claim="grows_with_motion")
    return environment.get_template("page.html").render(
        findings=[
            *sentences.claim_findings(tables),
            *sentences.fit_findings(tables),
            *sentences.other_findings(tables),
        ],
        sequences=sequences,
        opened=len(sequences) <= _OPEN_SEQUENCES,
        across=list(across.itertuples()),
        series_label=series_label,
        symbols=_SYMBOLS,
        claim_words=sentences.CLAIMS,
        rules=claims.RULES,
        check_words=sentences.CHECKS,
        models=MODELS,
        agreement=checks.AGREEMENT,
        limits=(findings.GOOD_PCT, findings.FAIR_PCT),
        manifest=tables.manifest,
        experiment_files=experiment_files(tables.manifest),
    )
