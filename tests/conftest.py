import os
import shutil

# Before NumPy loads: the test workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from support import real_lumas, save_y4m

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    for mark in item.iter_markers("programs"):
        for program in mark.args:
            assert shutil.which(program), f"This test needs {program}, which .ci/run installs."


@pytest.fixture
def clip(tmp_path):
    """A short real clip."""
    return save_y4m(tmp_path / "car.y4m", real_lumas(25, (96, 80)))


@pytest.fixture
def without_plots(monkeypatch):
    """For tests of the tables: drawing takes longer than the rest of a small run."""
    monkeypatch.setattr("mcfruc.common.parallel.MOST_WORKERS", 0)
    for module in ("jobs.merge", "jobs.refit", "report.page"):  # The first two import the last.
        monkeypatch.setattr(f"mcfruc.{module}.write_plots_and_page", lambda *given, **options: None)
