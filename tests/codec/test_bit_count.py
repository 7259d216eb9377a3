"""One encode has one rate, in any container and with any messages."""

import av
import pytest
from hypothesis import given
from hypothesis import strategies as st

from encoder_support import ffmpeg_program_table
from mcfruc import run_experiment
from mcfruc.codec.bit_count import count_bits
from mcfruc.codec.units import H264, HEVC, VVC, ParseError, av1_units
from support import ffmpeg, real_lumas, save_y4m

FRAMES = 7
ENCODERS = {
    "h264": "libx264 -crf 30 -g 3",
    "hevc": "libx265 -crf 30 -g 3 -x265-params hash=1:info=1:aud=1:repeat-headers=1",
    "vvc": "libvvenc -preset faster -vvenc-params SEIDecodedPictureHash=2",
    "vp9": "libvpx-vp9 -crf 30 -g 3",
    "av1": "libaom-av1 -cpu-used 8 -crf 30 -g 3",
}
CONTAINERS = {
    "h264": "h264 mp4 mov matroska mpegts avi flv f4v nut asf mpeg vob mxf ismv ipod 3gp 3g2",
    "hevc": "hevc mp4 mov matroska mpegts avi flv nut mpeg vob ismv",
    "vvc": "vvc mp4 mov matroska mpegts avi flv nut ismv",
    "vp9": "ivf mp4 matroska webm avi flv nut asf wtv",
    "av1": "ivf obu mp4 matroska webm avi flv nut asf wtv avif",
}
"""The containers to which FFmpeg writes each standard, and from which it decodes it again."""
MESSAGES = {"h264": "6|9|12", "hevc": "35|38-40", "vvc": "20|23-25", "av1": "5|15"}
MORE_MESSAGES = {
    "h264": "h264_metadata=aud=insert:sei_user_data=086f3693-b7b3-4f2c-9653-21492feee5b8+banner",
    "av1": "av1_metadata=td=insert",
}


@pytest.fixture(scope="module")
def encode(tmp_path_factory):
    """A function that gives the one encode of a standard, in MP4 and with its messages."""
    folder = tmp_path_factory.mktemp("encodes")
    source = save_y4m(folder / "source.y4m", real_lumas(FRAMES, (96, 80)))

    def make(standard):
        path = folder / f"{standard}.mp4"
        if not path.exists():
            ffmpeg("-i", source, "-pix_fmt", "yuv420p", "-c:v", *ENCODERS[standard].split(), path)
        return path

    return make


def remux(source, target, muxer, *filters):
    options = ["-bsf:v", ",".join(filters)] if filters else []
    ffmpeg("-i", source, "-c", "copy", *options, "-f", muxer, target)
    return target


@pytest.mark.parametrize(
    "standard",
    [pytest.param(name, marks=[] if name == "vp9" else pytest.mark.slow) for name in ENCODERS],
)
def test_every_container_gives_one_count_with_and_without_messages(tmp_path, encode, standard):
    versions = [encode(standard)]
    if standard in MESSAGES:
        without = f"filter_units=remove_types={MESSAGES[standard]}"
        versions.append(remux(versions[0], tmp_path / "without.mp4", "mp4", without))
    if standard in MORE_MESSAGES:
        versions.append(remux(versions[0], tmp_path / "more.mp4", "mp4", MORE_MESSAGES[standard]))
    counts, sizes = {}, set()
    for muxer in CONTAINERS[standard].split():
        # FFmpeg does not always give these formats their start codes by itself.
        start_codes = [f"{standard}_mp4toannexb"] if muxer in ("h264", "mxf", "mpeg", "vob") else []
        for number, version in enumerate(versions):
            path = remux(version, tmp_path / f"{muxer}{number}.bin", muxer, *start_codes)
            counts[path.stem] = count_bits(path, FRAMES)
            sizes.add(path.stat().st_size)
    wanted = count_bits(encode(standard), FRAMES)
    assert counts == dict.fromkeys(counts, wanted)
    assert wanted.caveat == "" and 500 < wanted.size <= min(sizes) < max(sizes)


@pytest.mark.parametrize("standard", ["vp9", "av1"])
def test_the_count_is_that_of_the_packets_in_mp4_which_holds_no_delimiters(encode, standard):
    with av.open(encode(standard)) as container:
        size = sum(packet.size for packet in container.demux())
    count = count_bits(encode(standard), FRAMES).size
    # Each of the two further key frames of AV1 repeats a sequence header of 12 bytes.
    assert size - count == (24 if standard == "av1" else 0)


SPS, PPS, OTHER_PPS, SECOND_PPS = b"\x67\x42\x80", b"\x68\xce\x80", b"\x68\xcf\x80", b"\x68\x53\x80"
PICTURE, SECOND_SLICE = b"\x65\x88\x11\x22", b"\x65\x41\x33"
BANNER, DELIMITER, FILLER = b"\x06\x05\x02hi\x80", b"\x09\x10", b"\x0c\xff\xff\x80"


@pytest.mark.parametrize(
    ("units", "size"),
    [
        ([SPS, PPS, PICTURE], 7 + 7 + 7),
        ([DELIMITER, SPS, PPS, BANNER, PICTURE, FILLER], 21),
        ([SPS, PPS, PICTURE, SECOND_SLICE, PICTURE], 21 + 6 + 8),
        ([SPS, PPS, PICTURE, SPS, PPS, PICTURE], 21 + 8),
        ([SPS, OTHER_PPS, SPS, PPS, PICTURE], 21),
        ([SPS, PPS, PICTURE, OTHER_PPS, PICTURE, PPS, PICTURE], 21 + 14 + 14),
        ([SPS, PPS, SECOND_PPS, PICTURE, PPS, SECOND_PPS, PICTURE], 21 + 7 + 8),
    ],
    ids=["plain", "messages", "slices", "repeated", "replaced", "changed back", "two sets"],
)
@pytest.mark.parametrize("start_code", [b"\0\0\1", b"\0\0\0\0\1"])
def test_h264_counts_as_its_shortest_byte_stream(tmp_path, units, size, start_code):
    (tmp_path / "a").write_bytes(b"".join(start_code + unit for unit in units))
    assert count_bits(tmp_path / "a", 1, "h264").size == size


def test_av1_yields_no_metadata_padding_or_delimiter_and_the_shortest_sizes():
    frame = b"\x32\x83\x80\x00abc"  # Its size of 3 takes three bytes.
    packet = b"\x12\x00" + b"\x2a\x02hi" + frame + b"\x7a\x01\x80" + b"\x34\x00" + bytes(128)
    assert [unit.framing_bytes + len(unit.data) for unit in av1_units(packet)] == [2 + 3, 4 + 128]


@pytest.mark.parametrize("ending", [".bin", ".264", ".265", ".266", ".ivf", ".obu", ".mp4", ".ts"])
@pytest.mark.parametrize("data", [bytes(1200), bytes(range(256)) * 5, b"\0\0\1\x65\x88" + bytes(9)])
def test_all_bytes_of_an_unknown_format_count(tmp_path, ending, data):
    (path := tmp_path / f"stream{ending}").write_bytes(data)
    count = count_bits(path, FRAMES)
    assert count.size == len(data) and "all its bytes count" in count.caveat


def test_an_unknown_standard_in_a_known_container_counts_its_packets(tmp_path, encode):
    data = remux(encode("vp9"), tmp_path / "a.ivf", "ivf").read_bytes()
    (tmp_path / "b.ivf").write_bytes(data.replace(b"VP90", b"QQ99", 1))
    count = count_bits(tmp_path / "b.ivf", FRAMES)
    assert count.size == len(data) - 32 - 12 * FRAMES and "all their bytes count" in count.caveat


PIECES = st.sampled_from([b"\0\0\1", b"\0", b"\x80", b"\xff", SPS, PPS, PICTURE, b"\x32\x01"])


@given(st.lists(PIECES | st.binary(max_size=4), max_size=12).map(b"".join))
def test_any_bytes_are_split_or_refused(data):
    for split in (H264.units, HEVC.units, VVC.units, av1_units):
        try:
            units = list(split(data))
        except ParseError as error:
            assert str(error)
        else:
            assert all(unit.data in data for unit in units)
            assert sum(len(unit.data) for unit in units) <= len(data)


@pytest.mark.slow
@pytest.mark.parametrize("standard", ENCODERS)
@pytest.mark.parametrize("container", [0, 1, 3, 4])
def test_a_damaged_stream_is_counted_without_an_error(tmp_path, encode, standard, container):
    muxer = CONTAINERS[standard].split()[container]
    whole = remux(encode(standard), tmp_path / "whole", muxer).read_bytes()
    places = st.integers(0, len(whole) - 1)

    @given(st.dictionaries(places, st.integers(0, 255), max_size=20), st.none() | places)
    def check(changes, last):
        data = bytearray(whole)
        for place, value in changes.items():
            data[place] = value
        if last is not None:
            del data[last + 1 :]
        (tmp_path / "damaged").write_bytes(data)
        count = count_bits(tmp_path / "damaged", FRAMES)
        assert count.size > 0
        assert count.pictures >= FRAMES or (count.caveat and count.size == len(data))

    check()


@pytest.mark.slow
@pytest.mark.usefixtures("without_plots")
def test_equal_pictures_have_a_bd_rate_of_zero_in_a_run(tmp_path, clip):
    options = "-c:v", "libx264", "-bf", "0", "-g", "4", "-qp", "{qp}"
    endings = ("264", "avi", "flv", "mkv", "mp4", "ts")
    encoders = {f"in_{end}": ffmpeg_program_table(*options, ending=f".{end}") for end in endings}
    small = {"only": "coding", "distances": 1, "structures": "drop", "frames": 9}
    result = run_experiment(clip, tmp_path / "out", encoders=encoders, qp="30,36,42", **small)
    assert list(result.tables["bd_rate"]["bd_rate_pct"]) == [0] * 5
