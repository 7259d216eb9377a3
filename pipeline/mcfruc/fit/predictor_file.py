"""The file in a folder's cache that saves `predict` from fitting and bootstrapping again.

It is a ZIP archive, with a member for each series. A member's name is a hash of all that its
fits depend on, so an edited table or another release finds nothing in it.
"""

import base64
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mcfruc.common.arrays import Floats
from mcfruc.common.files import digest
from mcfruc.common.version import WHOLE_PACKAGE, source_checksum
from mcfruc.fit.models import MODELS
from mcfruc.fit.predictor import Predictor, Validation
from mcfruc.fit.series import Series
from mcfruc.fit.solver import Fits
from mcfruc.results.folder import CACHE
from mcfruc.results.tables import fingerprint

PREDICTOR_FILE = Path(CACHE, "predictors.zip")

_PackedArray = tuple[tuple[int, ...], str]
"""An array's shape, and its bytes in base64."""
_PackedFits = dict[str, dict[str, _PackedArray]]
"""The arrays of `Fits`, by the model's name and then by their own."""

_FLOAT = "<f8"
"""The byte order is stated, since a folder may move to another machine."""
_ARRAYS_OF_FITS = ("scale", "scaled", "low", "high", "null_projector")
_ABSENT_OR_DAMAGED = (
    OSError,
    EOFError,
    KeyError,
    ValueError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)
"""`zipfile` raises these. It checks each member against a checksum."""


def predictor_key(series: Series) -> str:
    """Hash all that a series' predictor depends on."""
    frames = None if series.frames is None else fingerprint(series.frames)
    code = source_checksum(WHOLE_PACKAGE)
    known = repr(series.context), repr(series.innovation)
    return digest(series.keys, known, fingerprint(series.rows), frames, code)


def pack_predictor(predictor: Predictor) -> bytes:
    """Return a predictor as compressed JSON, without its series."""
    saved = {
        "fits": _pack_fits(predictor.fits),
        "replicates": _pack_fits(predictor.replicates),
        "blocks": predictor.blocks,
        "point_margins": predictor.point_margins.tolist(),
        "validations": predictor.validations,
        "validated_axes": predictor.validated_axes,
    }
    return zlib.compress(json.dumps(saved).encode(), level=1)


def _pack_fits(by_model: dict[str, Fits]) -> _PackedFits:
    packed = {}
    for model, fits in by_model.items():
        packed[model] = {name: _pack_array(getattr(fits, name)) for name in _ARRAYS_OF_FITS}
    return packed


def _pack_array(array: Floats) -> _PackedArray:
    """Spell an array in base64, which is far quicker to read than its numbers."""
    return array.shape, base64.b64encode(array.astype(_FLOAT).tobytes()).decode()


def save_predictors(folder: Path, packed: Mapping[str, bytes]) -> None:
    """Write the packed predictors of all series, each under its `predictor_key`."""
    (folder / CACHE).mkdir(exist_ok=True)
    with zipfile.ZipFile(folder / PREDICTOR_FILE, "w") as archive:
        for key, data in packed.items():
            # A ZipInfo has a fixed date, so equal fits give equal bytes.
            archive.writestr(zipfile.ZipInfo(key), data)


def load_predictor(folder: Path, series: Series) -> Predictor | None:
    """Return the saved predictor of a series, or None if it is absent, outdated or damaged."""
    key = predictor_key(series)
    try:
        with zipfile.ZipFile(folder / PREDICTOR_FILE) as archive:
            data = archive.read(key)
    except _ABSENT_OR_DAMAGED:
        return None
    return _unpack_predictor(data, series)


def _unpack_predictor(data: bytes, series: Series) -> Predictor:
    saved = json.loads(zlib.decompress(data))
    validations = {}
    for model, by_axis in saved["validations"].items():
        validations[model] = {axis: Validation(*numbers) for axis, numbers in by_axis.items()}
    return Predictor(
        series=series,
        fits=_unpack_fits(saved["fits"], series),
        replicates=_unpack_fits(saved["replicates"], series),
        blocks=saved["blocks"],
        point_margins=np.array(saved["point_margins"]),
        validations=validations,
        validated_axes=saved["validated_axes"],
    )


def _unpack_fits(packed: _PackedFits, series: Series) -> dict[str, Fits]:
    by_model = {}
    for model, packed_arrays in packed.items():
        arrays = {
            name: np.frombuffer(base64.b64decode(text), _FLOAT).reshape(shape)
            for name, (shape, text) in packed_arrays.items()
        }
        by_model[model] = Fits(MODELS[model], series.context, **arrays)
    return by_model
