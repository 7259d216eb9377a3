"""report.html: one page that needs no other file."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mcfruc.fit import checks, claims
from mcfruc.fit.models import MODELS
from mcfruc.report.figures import view
from mcfruc.report.page import sentences
from mcfruc.report.page.equations import make_equation
from mcfruc.report.page.images import LARGEST_PAGE, Image, show_what_fits
from mcfruc.report.page.rendering import render_template
from mcfruc.report.page.repeat import experiment_files
from mcfruc.report.page.summary import MARKED_CLAIMS, Summary
from mcfruc.report.sources import Keys, Study, Tables
from mcfruc.results.experiments import EXPERIMENTS
from mcfruc.results.schema import BASELINE, INTER_ONLY, OUR_MODEL, PICTURES
from mcfruc.results.summary import FAIR_PCT, GOOD_PCT, SHOWN_MODELS, grade

Entry = dict[str, Any]

_PICTURE_RANK, _LATER_SERIES = 2, 2.5
"""Ranks as a `View` has them, and what is added for a series that is not in the summary."""


def _pictures(tables: Tables, keys: Keys, images: dict[str, Image]) -> Iterator[Entry]:
    for row in (one._asdict() for one in tables.rows("pictures", keys)):
        own = {part: images[row[part]] for part in PICTURES if row[part] in images}
        if own.keys() >= set(PICTURES[:3]):
            rate = view.quality_label(pd.DataFrame([row]).assign(bpp=np.nan))
            where = (
                f"{EXPERIMENTS[keys['experiment']].distance_symbol} = {row['distance']:g}, {rate}"
            )
            yield row | {
                "images": own,
                "where": where,
                "skips_intra": keys["estimator"] == INTER_ONLY,
            }


def _series(study: Study, keys: Keys, images: dict[str, Image]) -> Entry:
    tables = study.tables
    quality = {row.model: row for row in tables.rows("fit_quality", keys)}
    note = quality.get(OUR_MODEL, quality["paper"]).note
    notes = [note] if note and not study.has_outdated_fits else []
    if all(np.isnan(row.blocks) for row in tables.rows("points", keys)):
        notes.append(
            "There are no intervals. They need the per-frame tables, and a clip at least three "
            "times as long as the longest distance."
        )
    parameters = defaultdict(list)
    for row in tables.rows("fits", keys):
        if row.model in (*SHOWN_MODELS, "coloured"):
            parameters[row.model].append(row)
    is_headline, setting = keys in tables.headlines, study.settings[tuple(keys.values())]
    models = [name for name in SHOWN_MODELS if name in parameters]
    graded = [quality[name] for name in (*SHOWN_MODELS, BASELINE) if name in quality]
    return {
        "keys": keys,
        "label": view.label_with_intra(tables, keys),
        "is_headline": is_headline,
        "quality": [(row, grade(row._asdict())) for row in graded],
        "parameters": parameters,
        "equations": [make_equation(name, setting, parameters[name]) for name in models],
        "checks": tables.rows("checks", keys),
        "claims": tables.rows("claims", keys),
        "pictures": list(_pictures(tables, keys, images)),
        "notes": notes,
    }


def _sequence(study: Study, name: str, figures: list[Entry], images: dict[str, Image]) -> Entry:
    manifest, tables = study.manifest, study.tables.by_sequence[name]
    warnings = list(manifest["sequences"].get(name, {}).get("warnings", []))
    warnings += [text for part in manifest["notices"].values() for text in part.get(name, [])]
    warnings += checks.border_warnings(tables.of("checks")).values()
    every_series = [_series(study, keys, images) for keys in tables.series]
    for series in every_series:
        series["figures"] = [figure for figure in figures if figure["keys"] == series["keys"]]
    return {
        "facts": next(tables.of("sequences").itertuples()),
        "warnings": list(dict.fromkeys(warnings)),
        "figures": [figure for figure in figures if figure["keys"] == {"sequence": name}],
        "series": every_series,
    }


def _by_importance(comparisons: list[Entry], sequences: list[Entry]) -> list[list[Image]]:
    ranked = [(-1.0, [figure["image"]]) for figure in comparisons]
    for sequence in sequences:
        ranked += [(figure["rank"], [figure["image"]]) for figure in sequence["figures"]]
        for series in sequence["series"]:
            later = 0 if series["is_headline"] else _LATER_SERIES
            ranked += [(one["rank"] + later, [one["image"]]) for one in series["figures"]]
            for picture in series["pictures"]:
                rank = _PICTURE_RANK + later + 0.1 * (picture["kind"] == "worst")
                ranked.append((rank, list(picture["images"].values())))
    return [images for _, images in sorted(ranked, key=lambda item: item[0])]


def render_report(
    study: Study, summary: Summary, figures: list[Entry], pictures: dict[str, Image]
) -> str:
    tables = study.tables
    overview, *comparisons = of_study = [one for one in figures if "sequence" not in one["keys"]]
    sequences = [_sequence(study, name, figures, pictures) for name in tables.by_sequence]
    across = tables.of("claims", claim="grows_with_motion").itertuples()
    values = {
        "answers": sentences.first_screen_sentences(tables),
        "findings": list(sentences.further_findings(tables)),
        "summary": summary,
        "overview": overview,
        "comparisons": comparisons,
        "sequences": sequences,
        "across": [(view.kind_label(row._asdict()), row) for row in across],
        "manifest": study.manifest,
        "experiment_files": experiment_files(study.manifest, bool(pictures)),
        "has_outdated_fits": study.has_outdated_fits,
        "counted": sentences.format_count,
        "marked_claims": MARKED_CLAIMS,
        "claim_words": sentences.CLAIM_WORDS,
        "check_words": sentences.CHECK_WORDS,
        "rules": claims.RULES,
        "models": {name: MODELS[name] for name in SHOWN_MODELS},
        "agreement": checks.AGREEMENT,
        "limits": (GOOD_PCT, FAIR_PCT),
    }
    text = render_template("report.html", **values, holds_frames=False)
    show_what_fits(_by_importance(of_study, sequences), LARGEST_PAGE - len(text.encode()))
    holds_frames = any(image.is_shown for image in pictures.values())
    return render_template("report.html", **values, holds_frames=holds_frames)
