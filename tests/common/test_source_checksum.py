import pytest

from mcfruc.common.version import source_checksum


def test_the_checksum_follows_the_code_but_not_its_line_ends(tmp_path):
    sources = {"unix": b"a = 1\nb = 2\n", "windows": b"a = 1\r\nb = 2\r\n", "other": b"a = 2\n"}
    for name, source in sources.items():
        (tmp_path / name).mkdir()
        (tmp_path / name / "code.py").write_bytes(source)
    unix, windows, other = (source_checksum(str(tmp_path / name)) for name in sources)
    assert unix == windows != other


def test_a_name_that_is_no_subpackage_is_an_error():
    with pytest.raises(ValueError, match="no subpackage 'renamed'"):
        source_checksum("fit", "renamed")
