"""The package in a notebook and in a script, and the end of a run in the terminal."""

import base64
import io
import re
import subprocess
import sys

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import mcfruc
from mcfruc.fit.predict import COLUMNS
from support import cli

SMALL = {"only": "fruc", "factors": "2,3,4", "qp": "25,35"}


@pytest.mark.slow
def test_a_fresh_kernel_shows_progress_a_warning_a_table_and_a_figure(tmp_path, clip):
    sources = [
        "import time, mcfruc",
        "def slow(a, b, t):\n    time.sleep(0.05)\n    return a\n"
        "def faulty(a, b, t):\n    raise KeyError('<b>')\n"
        f"result = mcfruc.run_experiment({clip.name!r}, 'out', methods=[slow, faulty], **{SMALL})",
        "result",
        "mcfruc.plot(result, 'vs_distance')",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    nbclient.execute(notebook, cwd=tmp_path, timeout=200)
    _, run, (shown,), (figure,) = (cell.outputs for cell in notebook.cells)
    assert any("<progress" in output.get("data", {}).get("text/html", "") for output in run)
    assert any("These results are incomplete" in output.get("text", "") for output in run)
    page = shown.data["text/html"]
    assert "More bits lower the error" in page and 'class="dataframe"' in page and "<b>" not in page
    assert Image.open(io.BytesIO(base64.b64decode(figure.data["image/png"]))).width > 400


@pytest.mark.slow
def test_a_run_without_a_report_ends_in_the_verdicts_and_can_be_drawn_later(tmp_path, clip):
    given = "run", clip, "--out", tmp_path / "out", "--only", "fruc", "--qp", "25,35,45"
    done = cli(*given, "--no-report")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "out/claims.csv").exists()
    assert not (tmp_path / "out/plots").exists() and not (tmp_path / "out/report.html").exists()
    claims = mcfruc.read_table(tmp_path / "out", "claims").set_index("claim")["verdict"]
    assert "FRUC: half-pel interpolation" in done.stdout
    assert re.search(
        rf"^More bits lower the error +{claims['falls_with_rate']}\b", done.stdout, re.M
    )
    script = (
        "import mcfruc, matplotlib.pyplot as plt; figure = mcfruc.plot('out'); shown = [];"
        "plt.show = lambda: shown.append(plt.gcf()); figure.show(); assert shown == [figure]"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    notices = cli(*given).stderr.splitlines()
    assert notices[-1].endswith(f"Open {tmp_path / 'out/report.html'}")
    assert len(notices) == len(set(notices))


@pytest.mark.usefixtures("without_plots")
def test_a_refused_file_raises_a_warning_that_points_at_the_caller(tmp_path, clip):
    with pytest.warns(UserWarning, match="missing.y4m: no such file") as caught:
        mcfruc.run_experiment([clip, "missing.y4m"], tmp_path / "out", **SMALL)
    assert caught[0].filename == __file__


@pytest.mark.slow
def test_predict_takes_lists_and_kbps_and_gives_the_best_rows(tmp_path, clip, without_plots):
    folder = mcfruc.run_experiment(
        clip,
        tmp_path / "o",
        distances="1,2,3",
        factors="2,3,4",
        bpp="0.2,0.4,0.8",
        structures="drop,gop",
        estimators="halfpel",
    ).out
    single = mcfruc.predict(folder, 3, 0.3)
    assert tuple(single) == COLUMNS
    several = mcfruc.predict(folder, [2, 3], [0.3, None])
    assert len(several) == 4 * len(single)
    chosen = several.query("distance == 3 and bpp == 0.3")[list(COLUMNS)].reset_index(drop=True)
    pd.testing.assert_frame_equal(chosen, single)
    done = cli("predict", folder, "--distance", 3, "--kbps", 0.3 * 96 * 80 * 10 / 1000, "--best")
    best = pd.read_csv(io.StringIO(done.stdout))
    assert list(best["bpp"]) == pytest.approx([0.3, 0.1, 0.3])  # `gop` codes every frame.
    wanted = single.query("validated_best and structure != 'gop'")["value"]
    assert list(best["psnr_db"][::2]) == pytest.approx(list(10 * np.log10(255**2 / wanted)))
