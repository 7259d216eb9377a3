"""Motion-compensated prediction error in coding and frame-rate up-conversion.

The public interface is what `__all__` names here and in `mcfruc.model`. The rest may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mcfruc.common.errors import InputError, McfrucError
from mcfruc.common.python_use import speaking_of_keywords
from mcfruc.common.version import __version__

if TYPE_CHECKING:
    from mcfruc import model
    from mcfruc.fit.predict import predict
    from mcfruc.fruc.protocol import Interpolator
    from mcfruc.jobs.advise.api import advise
    from mcfruc.jobs.merge import merge_results
    from mcfruc.jobs.refit import fit_results, write_report
    from mcfruc.jobs.run import RunResult, run_experiment
    from mcfruc.jobs.upconvert.api import upconvert, upconvert_file
    from mcfruc.report.plots import plot
    from mcfruc.results.tables import read_table
    from mcfruc.video.probe import probe, read_video

__all__ = [
    "InputError",
    "Interpolator",
    "McfrucError",
    "RunResult",
    "__version__",
    "advise",
    "fit_results",
    "merge_results",
    "model",
    "plot",
    "predict",
    "probe",
    "read_table",
    "read_video",
    "run_experiment",
    "upconvert",
    "upconvert_file",
    "write_report",
]

# Imported on first use, so that `mcfruc --help` does not wait for NumPy, Numba or pandas.
_HOMES = {
    "Interpolator": "fruc.protocol",
    "RunResult": "jobs.run",
    "advise": "jobs.advise.api",
    "fit_results": "jobs.refit",
    "merge_results": "jobs.merge",
    "plot": "report.plots",
    "predict": "fit.predict",
    "probe": "video.probe",
    "read_table": "results.tables",
    "read_video": "video.probe",
    "run_experiment": "jobs.run",
    "upconvert": "jobs.upconvert.api",
    "upconvert_file": "jobs.upconvert.api",
    "write_report": "jobs.refit",
}


def __getattr__(name: str) -> Any:
    if name == "model":
        return import_module("mcfruc.model")
    if name not in _HOMES:
        raise AttributeError(f"module 'mcfruc' has no attribute '{name}'")
    member = getattr(import_module(f"mcfruc.{_HOMES[name]}"), name)
    return globals().setdefault(
        name, member if isinstance(member, type) else speaking_of_keywords(member)
    )


def __dir__() -> list[str]:
    return __all__
