import pandas as pd
import pytest

from support import cli


@pytest.mark.slow
def test_eleven_panels_with_the_check_values(tmp_path):
    done = cli("theory", "--out", tmp_path, "--basic-noise", 1)
    assert done.returncode == 0, done.stderr
    assert [len(list(tmp_path.glob(f"*.{e}"))) for e in ("csv", "png", "pdf")] == [11] * 3

    def value(name, where):
        return pd.read_csv(tmp_path / f"{name}.csv").query(where)["value"].item()

    for view in ("rate", "distance_by_rate", "distance_by_motion"):
        where = "bpp == 0.5 and motion_energy == 120 and distance =="
        assert value(f"coding_vs_{view}", f"{where} 2") == pytest.approx(42.216667)
        assert value(f"fruc_vs_{view}", f"{where} 4") == pytest.approx(27.216667)
    assert value("acf_full", "k == 1 and l == -1") == pytest.approx(-0.228792, abs=1e-6)
    assert value("acf_separable_difference", "k == 3 and l == 0") == pytest.approx(0)
    markov = 3.809583**2 / 38.216667
    assert value("acf_markov_difference", "k == 2 and l == 0") == pytest.approx(4.232646 - markov)
