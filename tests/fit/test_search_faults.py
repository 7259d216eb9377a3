"""No verdict rests on a method that loses to `blend`, or on a search that ends at its range."""

import pytest

from made_tables import write_tables
from mcfruc import fit_results, model, read_table, run_experiment
from support import real_lumas

pytestmark = pytest.mark.usefixtures("without_plots")
SMALL = {"fps": 30, "bpp": "none"}


def test_a_search_that_often_ends_at_its_range_gives_no_verdict(tmp_path):
    signal = model.Signal(innovation_variance=2)
    lumas = list(model.synthesize(signal, size=(128, 96), frames=25, velocity=(2, 0)))
    searches = "full,near=full:range=3"
    tables = run_experiment(lumas, tmp_path, estimators=searches, methods=searches, **SMALL).tables
    claims = tables["claims"].query("claim == 'linear_in_distance'")
    is_near = (claims["estimator"] + claims["method"]) == "near"
    assert list(claims["reason"].str.contains("ends at its range")) == list(is_near)
    assert set(claims[is_near]["verdict"]) == {"undecided"}
    assert "near_12=full:step=0.5:block=16:range=12`" in claims[is_near]["remedy"].iloc[0]


def test_a_method_that_loses_to_blend_gives_no_verdict(tmp_path):
    def shifted(first, second, t):
        return first[::-1]

    methods = ["repeat", "blend", "full", shifted]
    lumas = list(real_lumas(25, (96, 80)))
    tables = run_experiment(lumas, tmp_path, only="fruc", methods=methods, **SMALL).tables
    claims = tables["claims"].query("claim != 'grows_with_motion'")
    withheld = claims[claims["reason"].str.contains("worse than blend")]
    assert list(withheld["method"]) == ["shifted"] * 3
    assert set(withheld["verdict"]) == {"undecided"}
    blend = tables["fruc"].query("method == 'blend'")
    assert blend["mse"].equals(blend["blend_mse"])


def test_such_sequences_take_no_part_in_the_claim_about_motion(tmp_path):
    spreads = {name: 1 + number for number, name in enumerate("abcdef")}
    write_tables(
        tmp_path, lambda d, m, f: d + m + 0 * f, (2, 4), experiment="fruc", spreads=spreads
    )
    table = read_table(tmp_path, "fruc")
    verdicts = []
    for losers in ("a", "ab"):
        share = table["sequence"].isin(list(losers)).map({True: 0.9, False: 2})
        table.assign(blend_mse=share * table["mse"]).to_csv(tmp_path / "fruc.csv")
        fit_results(tmp_path)
        verdicts += list(
            read_table(tmp_path, "claims").query("claim == 'grows_with_motion'")["verdict"]
        )
    assert verdicts == ["holds", "undecided"]
