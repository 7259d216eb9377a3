"""Whatever is typed as encoders is either parsed or refused as bad input."""

from contextlib import suppress

from hypothesis import given, settings
from hypothesis import strategies as st

from mcfruc import InputError
from mcfruc.codec.choice import parse_encoders, record_encoders
from mcfruc.codec.encoders import ENCODERS

WORDS = st.sampled_from([*ENCODERS, "X264", "slow", "preset", "ref", "encoder", "command", "3"])
MARKS = st.sampled_from([*"=:, -\n\0\u00a0é{}~./[", "{qp}", "", "1,1", "\udc80", "9" * 5000])
TEXT = st.lists(WORDS | MARKS, max_size=8).map("".join) | st.text(max_size=8)
SCALARS = TEXT | st.integers() | st.floats() | st.booleans() | st.dates()
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=5,
)
BASES, NAMES = st.sampled_from(list(ENCODERS)), WORDS | TEXT
SETTINGS = st.dictionaries(NAMES, SCALARS | VALUES, max_size=2)
VARIANT_TEXT = st.builds(
    lambda name, base, pairs: f"{name}={base}" + "".join(f":{k}={v}" for k, v in pairs.items()),
    NAMES,
    BASES,
    SETTINGS,
)
VARIANT_TABLE = st.builds(lambda base, pairs: {"encoder": base} | pairs, BASES, SETTINGS)
PROGRAM_TABLE = st.fixed_dictionaries(
    {"command": st.lists(SCALARS, max_size=2).map(lambda w: [*w, "{y4m}", "{output}", "{qp}"])},
    optional={
        "ending": SCALARS,
        "timeout": SCALARS,
        "files": VALUES,
        "check_reconstruction": SCALARS,
    },
)


@settings(max_examples=100)
@given(
    VALUES
    | st.lists(VARIANT_TEXT | BASES, max_size=3).map(",".join)
    | st.dictionaries(NAMES, VARIANT_TABLE | PROGRAM_TABLE | VALUES, min_size=1, max_size=2)
)
def test_encoders_are_refused_or_survive_being_recorded(value):
    encoders = ()
    with suppress(InputError):
        encoders = parse_encoders(value, "--encoders")
        assert encoders
    if encoders:
        assert parse_encoders(record_encoders(encoders), "the manifest") == encoders
