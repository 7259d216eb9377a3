"""Figures and their CSV files, checked against the tables that they show."""

import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.text import Text

import mcfruc
from made_tables import write_tables
from mcfruc.report.alt_text import describe_figure
from mcfruc.report.axes import smooth
from mcfruc.report.plots import PLOT_KINDS
from mcfruc.report.search_plots import SEARCH_CURVES
from mcfruc.results.schema import table_file
from support import real_lumas

pytestmark = pytest.mark.slow
CUT = 10


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    shots = real_lumas(CUT, (96, 80)), real_lumas(15, (96, 80), clip="bikes")
    clips = {"cut": np.concatenate(shots), "=$x^$": real_lumas(13, (96, 80))}
    settings = {"distances": "1,2,3", "factors": "2,4", "qp": "24,30,36", "structures": "drop,gop"}
    compared = {"encoders": "x264,vp9", "methods": "blend,halfpel", "estimators": "halfpel"}
    return mcfruc.run_experiment(
        clips, tmp_path_factory.mktemp("out"), fps=30, metrics="ssim,vmaf", **settings, **compared
    )


def test_the_main_panels_are_saved_and_every_comparison_has_its_numbers(result):
    plots = result.out / "plots"
    panels = [
        f"cut_{series}_vs_{axis}"
        for series in ("coding_drop_halfpel", "fruc_halfpel")
        for axis in ("rate", "distance")
    ]
    compared = ["methods", "encoders", "methods_cut", "encoders_cut", "structures_cut"]
    for stem in (*panels, "panels_cut", *(f"compare_{name}" for name in compared)):
        assert (plots / f"{stem}.png").read_bytes().startswith(b"\x89PNG")
        assert b"/Type3" not in (plots / f"{stem}.pdf").read_bytes()
    points = pd.read_csv(result.out / table_file("points"))
    for name in ("methods", "methods_cut", "encoders_cut", "structures_cut"):
        table = pd.read_csv(plots / f"compare_{name}.csv")
        keys = ["sequence", "experiment", "encoder", "distance", "value"]
        assert len(table.merge(points[keys].drop_duplicates())) == len(table) > 1
    assert set(pd.read_csv(plots / "compare_methods.csv")["sequence"]) == {"cut", "'=$x^$"}
    assert set(pd.read_csv(plots / "compare_methods_cut.csv")["method"]) == {"blend", "halfpel"}
    assert set(pd.read_csv(plots / "compare_encoders_cut.csv")["encoder"]) == {"x264", "vp9"}
    assert set(pd.read_csv(plots / "compare_structures_cut.csv")["structure"]) == {"drop", "gop"}


@pytest.fixture(scope="module")
def searches(tmp_path_factory):
    variants = "full,a=full:step=0.125,b=full:block=8,c=full:range=4"
    settings = {"estimators": variants, "methods": variants, "bpp": "none", "no_report": True}
    return mcfruc.run_experiment(
        real_lumas(13, (96, 80)), tmp_path_factory.mktemp("out"), fps=30, **settings
    )


@pytest.mark.parametrize("view", sorted({view.name for view in PLOT_KINDS}))
def test_text_is_legible_inside_its_columns_and_gives_no_verdict(result, searches, view):
    is_of_searches = view in {kind.name for kind in SEARCH_CURVES}
    figure = mcfruc.plot(searches if is_of_searches else result, view)
    assert figure.get_figwidth() <= (7 if view == "panels" else 3.5)
    legends = filter(None, [*figure.legends, *(axes.get_legend() for axes in figure.axes)])
    labels = [figure._suptitle, *(text for legend in legends for text in legend.texts)]
    labels += [axis.label for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)]
    for text in filter(Text.get_text, labels):
        assert all(
            figure.bbox.padded(1).contains(*corner) for corner in text.get_window_extent().corners()
        )
    for text in filter(Text.get_text, figure.findobj(Text)):
        assert text.get_fontsize() >= 7
        assert not {"good", "fair", "poor", "holds", "fails"} & set(text.get_text().split())


def test_markers_are_the_measurements(result):
    (halfpel,) = mcfruc.plot(
        result, "vs_rate", sequence="cut", method="halfpel", encoder="vp9"
    ).axes
    (markers,) = (line for line in halfpel.lines if line.get_label() == "D = 4")
    rows = result.tables["fruc"].query("sequence == 'cut' and method == 'halfpel' and factor == 4")
    rows = rows.query("encoder == 'vp9'").dropna(subset="bpp").sort_values("bpp")
    assert np.allclose(markers.get_xydata(), rows[["bpp", "mse"]])
    assert min(len(line.get_xdata()) for line in halfpel.lines if line.get_marker() == "None") > 20


def test_curves_differ_in_grey(result):
    lines = mcfruc.plot(result, "cut_fruc_halfpel_vs_distance").axes[0].lines
    marked = [line for line in lines if line.get_marker() != "None"]
    greys = [np.dot(to_rgb(line.get_color()), (0.3, 0.59, 0.11)) for line in marked]
    assert len({line.get_marker() for line in marked}) == len(marked) == 4
    assert all(abs(grey - other) > 0.1 for grey, other in itertools.combinations(greys, 2))


def test_a_cut_is_marked_and_no_line_crosses_it(result):
    *curves, bar = mcfruc.plot(result, "compare_frames", sequence="cut").axes[0].lines
    assert (list(bar.get_xdata()), len(curves)) == ([CUT - 0.5] * 2, 3)
    for line in curves:
        frames = line.get_xdata()
        assert not np.any((frames[:-1] < CUT) & (frames[1:] >= CUT))
        assert np.nanmin(frames) < CUT < np.nanmax(frames)


@pytest.mark.parametrize(("power", "logarithmic"), [(1, False), (-0.7, True)])
def test_smoothing_keeps_a_line_and_a_power_law(power, logarithmic):
    known = np.array([1.0, 2, 3, 6])
    across, values = smooth(known, 5 * known**power, logarithmic)
    assert np.allclose(values, 5 * across**power)


@pytest.mark.parametrize(
    ("view", "keys", "advice"),
    [
        ("vs_rat", {}, "vs_rate"),
        ("acf", {"sequence": "x"}, "cut_coding"),
        ("acf", {"seq": ""}, "sequence"),
        ("acf", {"yscale": "log"}, "Only panels"),
        ("panels", {"models": ["papr"]}, "paper"),
        ("panels", {"xscale": "logarithmic"}, "linear"),
    ],
)
def test_a_wrong_name_is_answered_with_the_right_ones(result, view, keys, advice):
    with pytest.raises(mcfruc.InputError, match=advice):
        mcfruc.plot(result, view, **keys)


def test_the_overview_shows_the_judged_distances_and_cut_intervals_are_marked(tmp_path):
    write_tables(tmp_path, lambda d, mse, frames: (99 + d + mse) * (1 + (frames / 50) ** 4))
    mcfruc.fit_results(tmp_path)
    by_rate, by_distance = mcfruc.plot(tmp_path).axes
    (markers,) = (line for line in by_distance.lines if line.get_label() == "a")
    assert list(markers.get_xdata()) == [1, 2, 3, 4]
    assert max(markers.get_ydata()) == 1
    assert by_rate.get_xscale() == "linear"

    # A plot keeps the measurements' scale, and marks each interval that it cuts.
    (axes,) = mcfruc.plot(tmp_path, "vs_distance").axes
    top = axes.get_ylim()[1]
    cut = np.sum(mcfruc.read_table(tmp_path, "points")["high"] > top)
    assert sum(np.sum(marks.get_offsets()[:, 1] == top) for marks in axes.collections) == cut > 0


def test_the_alt_text_tells_the_curves(result):
    rows = result.tables["fruc"].query("sequence == 'cut' and method == 'blend' and bpp.isna()")
    first, last = rows.query("encoder == 'x264'")["mse"]
    text = describe_figure(mcfruc.plot(result, "cut_fruc_blend_vs_distance"))
    assert text.startswith(
        "cut: error of interpolation “blend”. FRUC MSE (code values²) against temporal distance D"
    )
    assert f"For uncompressed, it goes from {first:.3g} to {last:.3g}." in text
