"""Both LaTeX tables, compiled."""

import re
import subprocess

import numpy as np
import pandas as pd
import pytest

from made_tables import write_tables
from mcfruc import fit_results, read_table, write_report
from mcfruc.results.schema import table_file

NAME = r"[a]_b & 5% \input{x} #1 $~^ <é> " + "long " * 20
DOCUMENT = r"""\documentclass[twocolumn]{article}
\begin{document}
\input{parameters}
\sbox0{\small\input{details/report_table}}\typeout{The summary is \the\wd0}
\end{document}
"""


@pytest.mark.programs("pdflatex")
def test_both_compile_and_the_parameters_fit_a_column(tmp_path):
    options = {"spreads": {NAME: 1, "*b": 900, "c": 0.01}, "phase": "all"}
    fruc = {"experiment": "fruc", "known": lambda d, mse, frames: 3 + d + np.sin(frames / 9)}
    write_tables(tmp_path, lambda d, m, f: 30 - d + m + f / 9, (2, 4, 6), **options, **fruc)
    write_tables(tmp_path, lambda d, m, f: (5 + 3 * d**0.7 + m) * (1 + f / 90), **options)
    for name in ("fruc", "fruc_frames"):
        table = read_table(tmp_path, name)
        others = [table.assign(method="my_net"), table.assign(encoder="vp9")]
        pd.concat([table, *others]).to_csv(tmp_path / table_file(name))
    fit_results(tmp_path)
    write_report(tmp_path)
    text = (tmp_path / "details/report_table.tex").read_text("utf-8")
    left_out = re.search("Not shown, but in fits.csv: (.*)", text)[1]
    assert r"FRUC my\_net" in left_out and "FRUC halfpel on vp9" in left_out
    cited = (
        read_table(tmp_path, "parameters")
        .query("sequence == 'c' and parameter == 'innovation_variance'")
        .iloc[-1]
    )
    interval = f"{cited['value']:.3g} & {cited['low']:.3g} to {cited['high']:.3g}"
    assert interval in (tmp_path / "parameters.tex").read_text("utf-8")

    (tmp_path / "paper.tex").write_text(DOCUMENT)
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, input=b"", capture_output=True)
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log
    assert "The summary is" in log
    assert r"Overfull \hbox" not in log
