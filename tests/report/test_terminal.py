"""The text that ends a run."""

import re

from made_tables import write_tables
from mcfruc import read_table
from support import cli


def printed_for(folder, spreads):
    fruc = {"experiment": "fruc", "known": lambda d, mse, frames: 3 + d + frames % 3}
    write_tables(folder, lambda d, m, f: d**3 + m + f % 5, (2, 4, 6), spreads=spreads, **fruc)
    write_tables(folder, lambda d, m, f: 14 + 4 * d + m + f % 5, spreads=spreads)
    return cli("fit", folder).stdout


def test_four_clips_get_verdicts_parameters_and_ranges_in_45_lines(tmp_path):
    printed = printed_for(tmp_path, {"a": 1, "b": 2, "c": 3, "d": 4})
    assert len(printed.splitlines()) <= 45
    assert re.search(r"linearly with distance +holds on 4 +fails on 4\n", printed)
    table = read_table(tmp_path, "parameters").set_index(["sequence", "model", "parameter"])
    cited = table.loc["a", "paper", "innovation_variance"]
    assert re.search(rf"\na +2312 +0.9500 +{cited['value']:.3g} \({cited['low']:.3g} to ", printed)
    assert re.search(r"\na +0.02 bpp to uncompressed, i = 1 to 6 ", printed)
    assert "--" not in printed


def test_long_and_odd_names_stay_text_within_100_columns(tmp_path):
    printed = printed_for(tmp_path, {"a": 1, "[b]": 2000, "long_name_" * 12: 0.001})
    assert max(map(len, printed.splitlines())) <= 100
    assert "\n[b] " in printed
