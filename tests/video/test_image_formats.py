"""Whatever Pillow, OpenCV and tifffile write is read as they read it, or refused with its cause."""

import shutil
import warnings
from itertools import product

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps

from mcfruc import InputError, read_video
from support import real_lumas

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
ORIENTATION = 274
EXTRAS = list(product((None, PROFILE), (None, 6)))
"""With and without a colour profile and an orientation."""
UPRIGHT = {None: lambda samples: samples, 6: lambda samples: np.rot90(samples, -1)}
READ = ("png", "jpg", "tif", "bmp", "pgm", "ppm", "pbm", "tga", "webp")


def picture(channels, dtype="u1"):
    """Return real samples of an odd size, which fill their type. The colours are mild."""
    luma = real_lumas(1, (37, 22))[0].astype(float)
    ramp = np.linspace(0, 30, 37)
    planes = np.dstack([luma * 0.8 + 9 * n + ramp * (n % 2) for n in range(channels)]) / 256
    top = np.iinfo(dtype).max if np.dtype(dtype).kind in "ui" else 1
    return (planes > 0.4 if dtype == "?" else planes * top).astype(dtype).squeeze()


def luma_of(samples):
    """Return the 10-bit luma of grey or RGB samples, by the formula of BT.601."""
    samples = np.atleast_3d(samples * np.uint8(255) if samples.dtype == bool else samples)
    scaled = samples / (0.25 if samples.itemsize == 1 else 64)
    if scaled.shape[2] < 3:
        return scaled[..., 0]
    return 64 + scaled[..., :3] @ [0.299, 0.587, 0.114] * 219 / 255


def check(path, expected, tolerance=None):
    """Read a folder of two copies of the file. `expected` is its samples, or a refusal's cause."""
    folder = path.parent / f"{len(list(path.parent.iterdir()))}"
    folder.mkdir()
    for index in range(2):
        shutil.copy(path, folder / f"{index}{path.suffix}")
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read_video(folder)
        return
    # Grey is exact. From RGB, FFmpeg's luma is rounded to the stored depth.
    is_grey = np.atleast_3d(expected).shape[2] < 3
    lumas, wanted = read_video(folder, depth=10), luma_of(expected)
    assert lumas.shape == (2, *wanted.shape), folder
    assert np.abs(lumas - np.minimum(wanted, 1023)).max() <= (
        tolerance or (0.5 if is_grey else 2.5)
    ), folder


Image.init()
PILLOW_MODES = (
    "1",
    "L",
    "LA",
    "P",
    "PA",
    "RGB",
    "RGBA",
    "RGBX",
    "CMYK",
    "YCbCr",
    "LAB",
    "HSV",
    "I",
    "I;16",
    "I;16B",
    "F",
)
PILLOW_SETTINGS = {
    "png": [{}, {"optimize": True}, {"bits": 4}, {"transparency": 0}],
    "jpg": [{"subsampling": 0}, {"subsampling": 1}, {"subsampling": 2}, {"progressive": True}],
    "tif": [
        {"big_tiff": True},
        *(
            {"compression": name}
            for name in (
                "raw",
                "packbits",
                "tiff_lzw",
                "tiff_adobe_deflate",
                "lzma",
                "zstd",
                "jpeg",
                "group3",
                "group4",
                "tiff_ccitt",
            )
        ),
    ],
    "tga": [{}, {"compression": "tga_rle"}],
    "webp": [{}, {"lossless": True}],
    **{ending: [{}] for ending in ("bmp", "ppm", "avif", "blp", "dds", "dib", "eps", "gif", "ico")},
    **{ending: [{}] for ending in ("im", "jp2", "mpo", "msp", "palm", "pcx", "pdf", "qoi", "sgi")},
    "xbm": [{}],
}
PILLOW_CASES = [
    pytest.param(
        ending, settings, id=f"{ending}-{settings}", marks=[pytest.mark.slow] * bool(index)
    )
    for ending, choices in PILLOW_SETTINGS.items()
    if Image.registered_extensions().get(f".{ending}") in Image.SAVE
    for index, settings in enumerate(choices)
]


def pillow_image(mode):
    if mode in ("I", "F", "I;16", "I;16B"):
        dtype = {"I": "i4", "F": "f4", "I;16": "<u2", "I;16B": ">u2"}[mode]
        return Image.fromarray(picture(1, "u2").astype(dtype))
    if mode in ("LAB", "HSV"):
        return Image.frombytes(mode, (37, 22), picture(3).tobytes())
    image = Image.fromarray(picture(3))
    return image.quantize(16).convert(mode) if mode in ("P", "PA") else image.convert(mode)


def pillow_modes(settings):
    """List the modes to try. Pillow can crash where libtiff's codec refuses a mode."""
    if settings.get("compression") in ("group3", "group4", "tiff_ccitt"):
        return ["1"]
    if settings.get("compression") == "jpeg":
        return ["L", "RGB", "CMYK", "YCbCr"]
    # It writes 1-bit TGA with run lengths wrongly, if at all.
    return PILLOW_MODES[1:] if settings.get("compression") == "tga_rle" else PILLOW_MODES


def as_pillow_reads(path, mode):
    if path.suffix[1:] not in READ:
        return rf"\{path.suffix} files, which are not read"
    if mode == "F" and path.suffix != ".webp":
        return "floating point"
    if path.suffix == ".tif" and mode in ("I", "LAB"):
        return {"I": "signed", "LAB": "CIELAB"}[mode]
    if path.suffix == ".tif" and mode in ("YCbCr", "I;16B"):
        # Pillow cannot read back all of these files. Their luma is stored as such.
        with tifffile.TiffFile(path) as file:
            if not all((page := file.pages[0]).dataoffsets):  # Its big-endian BigTIFF is broken.
                return "a part of its picture is missing"
            if page.compression != tifffile.COMPRESSION.JPEG:
                stored = np.atleast_3d(pillow_image(mode))[..., 0]
                return UPRIGHT[page.tags.valueof(ORIENTATION)](stored)
    with path.open("rb") as file, Image.open(file) as image:
        if path.suffix == ".jpg" and image.mode == "RGB":
            image.draft("L", None)  # The luma as it is stored.
        image.load()
        image = ImageOps.exif_transpose(image)
    if image.mode.startswith("I"):
        return np.asarray(image).astype("u2")
    return np.asarray(image.convert("L" if image.mode in ("1", "L", "LA") else "RGB"))


@pytest.mark.parametrize(("ending", "settings"), PILLOW_CASES)
def test_what_pillow_writes(tmp_path, ending, settings):
    path, written = tmp_path / f"a.{ending}", 0
    extras = EXTRAS if ending in READ else EXTRAS[:1]
    for mode, (profile, orientation) in product(pillow_modes(settings), extras):
        exif = Image.Exif()
        exif.update({ORIENTATION: orientation} if orientation else {})
        more = {"icc_profile": profile} if profile else {}
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                pillow_image(mode).save(path, **settings, **more, **{"exif": exif} if exif else {})
        except (OSError, ValueError, KeyError, TypeError):
            continue  # The format does not have this mode.
        written += 1
        # JPEG decoders may differ by one code value, and so may RGB that is made from CMYK.
        tolerance = 8 if ending == "jpg" or mode == "CMYK" else None
        if mode == "CMYK" and settings.get("subsampling"):
            tolerance = 28  # They also differ in how they enlarge subsampled inks.
        check(path, as_pillow_reads(path, mode), tolerance)
    assert written


OPENCV_SETTINGS = {
    "png": [[], [cv2.IMWRITE_PNG_BILEVEL, 1]],
    "jpg": [[], [cv2.IMWRITE_JPEG_PROGRESSIVE, 1], [cv2.IMWRITE_JPEG_RST_INTERVAL, 1]],
    "tif": [[cv2.IMWRITE_TIFF_COMPRESSION, code] for code in (1, 5, 8, 32773, 32946)],
    "webp": [[], [cv2.IMWRITE_WEBP_QUALITY, 80]],
    **{ending: [[], [cv2.IMWRITE_PXM_BINARY, 0]] for ending in ("pbm", "pgm", "ppm")},
    **{ending: [[]] for ending in ("bmp", "pam", "pfm", "hdr", "sr")},
}


def as_opencv_reads(path):
    if path.suffix[1:] not in READ:
        return "floating point" if path.suffix in (".pfm", ".hdr") else "are not read"
    samples = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE if path.suffix == ".jpg" else -1)
    if samples.dtype.kind != "u":
        return "floating point" if samples.dtype.kind == "f" else "signed"
    return samples[..., 2::-1] if samples.ndim == 3 else samples


@pytest.mark.parametrize("ending", OPENCV_SETTINGS)
def test_what_opencv_writes(tmp_path, ending):
    path, written = tmp_path / f"a.{ending}", 0
    dtypes = ("u1", "u2", "i2", "f4", "f8") if ending == "tif" else ("u1", "u2")
    for settings, channels, dtype in product(OPENCV_SETTINGS[ending], (1, 3, 4), dtypes):
        if cv2.IMWRITE_PNG_BILEVEL in settings[:1] and (channels, dtype) != (1, "u1"):
            continue
        try:
            if not cv2.imwrite(str(path), picture(channels, dtype), settings):
                continue
        except cv2.error:
            continue  # The format does not have these channels.
        written += 1
        check(path, as_opencv_reads(path), 4 if ending == "jpg" else None)
    assert written


TIFF_LAYOUTS = (
    {},
    {"bigtiff": True, "byteorder": ">", "rowsperstrip": 16},
    {"tile": (16, 16)},
    {"planarconfig": "separate"},
    {"predictor": True},
)
TIFF_CAUSES = {"i1": "signed", "i2": "signed", "u4": "32 bits", "f2": "floating", "f4": "floating"}
TIFF_IMAGE_CODECS = ("png", "jpeg", "jpeg2000", "jpegxl", "jpegxr", "webp", "lerc")


@pytest.mark.parametrize(
    "compression",
    [
        None,
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("lzw", "zlib", "packbits", "lzma", "zstd", *TIFF_IMAGE_CODECS)
        ),
    ],
)
def test_what_tifffile_writes(tmp_path, compression):
    path, written = tmp_path / "a.tif", 0
    dtypes = ("u1", "u2") if compression in TIFF_IMAGE_CODECS else ("?", "u1", "u2", *TIFF_CAUSES)
    variants = [*product(TIFF_LAYOUTS, EXTRAS[:1]), *product(TIFF_LAYOUTS[:1], EXTRAS[1:])]
    for channels, dtype, (layout, (profile, orientation)) in product(
        (1, 2, 3, 4), dtypes, variants
    ):
        if (compression, dtype) == ("jpeg", "u2") or (dtype == "?" and channels > 1):
            continue  # JPEG has at most 12 bits, and only grey has 1 bit.
        samples, is_planar = picture(channels, dtype), "planarconfig" in layout and channels > 1
        tags = [(34675, 7, len(profile), profile)] if profile else []
        try:
            tifffile.imwrite(
                path,
                np.moveaxis(samples, -1, 0) if is_planar else samples,
                photometric="rgb" if channels > 2 else "minisblack",
                extrasamples=None if channels % 2 else ["unassalpha"],
                compression=compression,
                extratags=tags + [(ORIENTATION, 3, 1, orientation)] * bool(orientation),
                **layout,
            )
            samples = tifffile.imread(path)
        except (ValueError, RuntimeError):
            continue  # The codec does not have this layout.
        written += 1
        samples = UPRIGHT[orientation](np.moveaxis(samples, 0, -1) if is_planar else samples)
        check(path, TIFF_CAUSES.get(dtype, samples))
    assert written


@pytest.mark.parametrize("ending", ["png", "jpg", "tif", "webp"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation(tmp_path, ending, orientation):
    exif = Image.Exif()
    exif[ORIENTATION] = orientation
    pillow_image("L").save(path := tmp_path / f"a.{ending}", exif=exif)
    check(path, as_pillow_reads(path, "L"), 4)
