"""Motion-compensated prediction error in coding and frame-rate up-conversion.

The public interface is what `__all__` names here and in `mcfruc.model`. The rest may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mcfruc.common.errors import InputError, McfrucError
from mcfruc.common.version import __version__

if TYPE_CHECKING:
    from mcfruc import model
    from mcfruc.fit.forecast import predict
    from mcfruc.fit.stage import fit_results
    from mcfruc.fruc.protocol import Interpolator
    from mcfruc.jobs.advice.compare import advise
    from mcfruc.jobs.run.execute import RunResult, run_experiment
    from mcfruc.jobs.upconversion.arrays import upconvert
    from mcfruc.jobs.upconversion.convert import upconvert_file
    from mcfruc.report.charts import plot
    from mcfruc.report.stage import write_report
    from mcfruc.results.tables import read_table
    from mcfruc.video.probing import probe, read_video

__all__ = [
    "InputError",
    "Interpolator",
    "McfrucError",
    "RunResult",
    "__version__",
    "advise",
    "fit_results",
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
    "RunResult": "jobs.run.execute",
    "advise": "jobs.advice.compare",
    "fit_results": "fit.stage",
    "plot": "report.charts",
    "predict": "fit.forecast",
    "probe": "video.probing",
    "read_table": "results.tables",
    "read_video": "video.probing",
    "run_experiment": "jobs.run.execute",
    "upconvert": "jobs.upconversion.arrays",
    "upconvert_file": "jobs.upconversion.convert",
    "write_report": "report.stage",
}


def __getattr__(name: str) -> Any:
    if name == "model":
        return import_module("mcfruc.model")
    if name not in _HOMES:
        raise AttributeError(f"module 'mcfruc' has no attribute '{name}'")
    return getattr(import_module(f"mcfruc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
