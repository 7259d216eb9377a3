"""What the page and the LaTeX table say, on tables whose answers are known."""

import io
import re
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from made_tables import write_tables
from mcfruc import fit_results, read_table
from mcfruc.report.accuracy import formula_accuracy, held_out_accuracy
from mcfruc.report.comparisons import comparison_sentences
from mcfruc.report.data import Tables, read_report_data
from mcfruc.report.equations import make_equation, typeset
from mcfruc.report.findings import further_findings
from mcfruc.report.html import page_images
from mcfruc.report.latex import summary_latex
from mcfruc.report.summary import Summary
from mcfruc.report.verdicts import headlines
from mcfruc.results.schema import COLUMNS, SERIES, table_file


def study_of(folder, coding, fruc, known=lambda d, mse, frames: 3 + d + 0 * frames, **options):
    write_tables(folder, fruc, (2, 4, 6, 8), experiment="fruc", known=known, **options)
    fit_results(write_tables(folder, coding, **options))
    return read_report_data(folder)


def evaluated(lines, distance, mse):
    names = {"i": distance, "D": distance, "M": mse, "exp": np.exp, "ln": np.log, "sqrt": np.sqrt}
    spelling = str.maketrans({"·": "*", "−": "-", "^": "**", "√": "sqrt"})
    exec("\n".join(lines).translate(spelling), names)
    return names["error"]


def as_text(element):
    """Read MathML as a person would: only its own brackets and fractions group anything."""
    parts = [as_text(child) for child in element]
    forms = {"mfrac": "(({})/({}))", "msup": "{}^({})", "msqrt": "√({})", "mspace": "·"}
    if element.tag in forms:
        return forms[element.tag].format(*parts)
    return (element.text or "").replace("×", "·") + "".join(parts)


@pytest.mark.parametrize("growth", [lambda d: d, lambda d: d**0.6, lambda d: min(d, 5)])
def test_the_printed_equations_give_the_fitted_values(tmp_path, growth):
    study = study_of(
        tmp_path,
        lambda d, mse, _: np.hypot(6 + 4 * growth(d), mse),
        lambda d, mse, _: np.hypot(9 + d**2.2, mse),
        lambda d, mse, _: 3 + 2 * growth(d / 2) - growth(d) / 2,
    )
    for series in study.measured:
        keys = series.keys
        points = study.tables.of("points", **keys)
        for model in ("paper", "physical"):
            fits = list(study.tables.of("fits", model=model, **keys).itertuples())
            lines = make_equation(model, series.context, fits).fitted
            printed = [evaluated(lines, r.distance, r.compression_mse) for r in points.itertuples()]
            assert printed == pytest.approx(list(points[model]), rel=0.02)
            typeset_lines = [as_text(ElementTree.fromstring(typeset(line))) for line in lines]
            shown = [
                evaluated(typeset_lines, r.distance, r.compression_mse) for r in points.itertuples()
            ]
            assert shown == pytest.approx(printed)


def test_the_first_sentences_tell_the_truth_about_known_laws(tmp_path):
    laws = lambda d, mse, _: 5 + 3 * d + mse, lambda d, mse, _: 10 * d**3 + mse
    tables = study_of(tmp_path, *laws, spreads={"a": 1, "b": 2}).tables
    coding, fruc = headlines(tables)
    assert (coding.label, fruc.label) == ("coding: half-pel search", "FRUC: half-pel interpolation")
    assert [str(each.findings["falls_with_rate"]) for each in (coding, fruc)] == ["holds on 2."] * 2
    (bend,) = fruc.findings["linear_in_distance"].explanations
    assert (bend.word, bend.sequences, "steepens" in bend.reason) == ("fails", ["a", "b"], True)
    (motion,) = coding.findings["grows_with_motion"].explanations
    assert (motion.word, motion.remedy) == ("undecided", "Run more sequences together.")
    quality = read_table(tmp_path, "fit_quality").query("experiment == 'fruc'")
    errors = quality.groupby("model").median(numeric_only=True)
    shown = [(model, "error_pct") for model in ("paper", "best_fit")]
    shown += [(model, "predicted_distance_error_pct") for model in ("physical", "baseline")]
    text = f"{formula_accuracy(tables)} {held_out_accuracy(tables)}"
    sentences = [sentence for sentence in text.split(". ") if "%" in sentence]
    for cell, sentence in zip(shown, sentences, strict=True):
        assert f"{errors.loc[cell]:.1f}% for FRUC" in sentence
        assert len(re.findall(r"\d[\d.]*", sentence)) <= 2
    assert "at a factor of 8 (the median of 2 sequences)" in next(further_findings(tables))


KINDS = {
    "coding": [  # From the most fit to stand in the summary to the least.
        ("coding", structure, estimator, "", "x264")
        for estimator in ("x264_whole", "halfpel", "x264")
        for structure in ("drop", "gop")
    ],
    "FRUC": [("fruc", "", "", method, "x264") for method in ("halfpel", "blend")],
}
VERDICTS = st.dictionaries(
    st.tuples(st.sampled_from("abc"), st.sampled_from([*KINDS["coding"], *KINDS["FRUC"]])),
    st.sampled_from(["holds", "fails", "undecided"]),
    min_size=1,
    max_size=16,
)


def tables_with(verdicts, claim):
    # In the order of a run's tables, where the inter-only series comes first.
    order = {"x264": 0, "x264_whole": 1, "halfpel": 2, "": 3}
    keys = sorted(verdicts, key=lambda key: (key[0], key[1][:2], order[key[1][2]], key[1][3]))
    rows = pd.DataFrame([(name, *kind) for name, kind in keys], columns=SERIES)
    rows = rows.assign(claim=claim, verdict=[verdicts[key] for key in keys], value=-1, bpp=0.1)
    rows = rows.assign(reason="", remedy="")
    tables = {name: rows.reindex(columns=COLUMNS[name]) for name in ("points", "claims")}
    tables["fit_quality"] = rows.assign(model="paper").reindex(columns=COLUMNS["fit_quality"])
    return Tables(tables | {"sequences": rows[["sequence"]].drop_duplicates()}, {})


def counts_in(text):
    matches = re.findall(r"(holds|fails|undecided)(?: on (\d+))?", text)
    return Counter({word: int(count or 1) for word, count in matches})


@given(VERDICTS, st.sampled_from(["falls_with_rate", "convex_in_rate", "linear_in_distance"]))
def test_the_summary_agrees_with_every_verdict_and_hides_no_contrary_one(verdicts, claim):
    tables = tables_with(verdicts, claim)
    outcomes = {
        headline.label.split(":")[0]: headline.findings[claim] for headline in headlines(tables)
    }
    daggers = 0
    for experiment, kinds in KINDS.items():
        per_sequence = {n: [kind for kind in kinds if (n, kind) in verdicts] for n in "abc"}
        per_sequence = {name: present for name, present in per_sequence.items() if present}
        assert (experiment in outcomes) == bool(per_sequence)
        if not per_sequence:
            continue
        outcome, heads, contrary, opposed = outcomes[experiment], Counter(), set(), set()
        for name, (head, *others) in per_sequence.items():
            heads[verdicts[name, head]] += 1
            for kind in others:
                pair = {verdicts[name, head], verdicts[name, kind]}
                if len(pair) == 2 and verdicts[name, kind] != "undecided":
                    contrary.add((name, *kind))
                if pair == {"holds", "fails"} and kind[1] == head[1] and kind[2] != "x264":
                    opposed.add(kind[2] or kind[3])
        assert counts_in(", ".join(outcome.parts.values())) == heads
        assert {
            tuple(keys.values()) for part in outcome.contrary for keys in part.series
        } == contrary
        assert bool(outcome.remarks) == bool(contrary)
        assert set(re.findall(r"(\w+) disagrees on", str(outcome))) == opposed
        daggers += len({series[0] for series in contrary})
    assert summary_latex(Summary.of(tables)).count(r"\dagger") == daggers


def test_a_share_compares_the_same_sequences_at_both_factors(tmp_path):
    law = lambda d, mse, _: 10 * d + mse  # noqa: E731
    study_of(tmp_path, law, law, spreads={"a": 1, "b": 2})
    read_table(tmp_path, "fruc").query("sequence == 'a' or factor == 2").to_csv(
        tmp_path / "fruc.csv"
    )
    fit_results(tmp_path)
    tables = read_report_data(tmp_path).tables
    # 1 − (3 + D)/10D, of a alone.
    assert "75% at a factor of 2, and 86% at a factor of 8" in next(further_findings(tables))


def test_names_stay_text_in_latex(tmp_path):
    name = r"[a]_b & 5% \input{x} #1 $~^"
    law = lambda d, mse, _: 5 + 3 * d + mse  # noqa: E731
    text = summary_latex(Summary.of(study_of(tmp_path, law, law, spreads={name: 1}).tables))
    header, row = [line for line in text.splitlines() if line.endswith(r"\\")][1:]
    assert row.startswith(
        r"{[a]\_b \& 5\% \textbackslash{}input\{x\} \#1 \$\textasciitilde{}\textasciicircum{}} & "
    )
    assert len(re.findall(r"(?<!\\)&", row)) == header.count("&") == 10
    assert not re.search(r"(?<!\\)%", row)
    assert text.isascii()


def test_a_large_page_refers_to_its_last_figures():
    png = io.BytesIO()
    Image.new("L", (3, 2)).save(png, "PNG")
    images = page_images({f"plots/{name}.png": png.getvalue() + bytes(6_000_000) for name in "abc"})
    assert [image.address[:11] for image in images.values()] == ["data:image/"] * 2 + [
        "plots/c.png"
    ]


def test_a_comparison_of_methods_gives_the_median_and_the_range_of_its_plot(tmp_path):
    spreads = {"a": 1, "b": 2, "c": 3}
    write_tables(tmp_path, lambda d, m, _: d + m, (2, 4), experiment="fruc", spreads=spreads)
    for name in ("fruc", "fruc_frames"):
        table = read_table(tmp_path, name)
        gains = table["sequence"].map({"a": 0, "b": 1, "c": 4}).where(table["factor"] == 2, -9)
        better = table.assign(method="mine", mse=table["mse"] / 10 ** (gains / 10))
        pd.concat([table, better]).to_csv(tmp_path / table_file(name))
    fit_results(tmp_path)
    assert comparison_sentences(read_report_data(tmp_path).tables) == [
        "At D = 2 and the highest quality, mine is the best FRUC method. Its gain over halfpel is "
        "1.00 dB (the median of 3 sequences, from 0.00 dB to 4.00 dB)."
    ]
