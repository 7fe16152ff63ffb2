"""Model files as editors save them."""

import sys

import pytest

from symqu import InputError
from symqu.cli.model_file import execute


@pytest.mark.parametrize(
    "data",
    [
        "name = 'µ'\n".encode("utf-8-sig"),
        "x = 1\r\nname = 'µ'\r\n".encode("utf-16"),
        "x = 1\rname = 'µ'".encode("utf-32"),
        "# coding: cp1252\nname = 'µ'".encode("cp1252"),
    ],
)
def test_marked_encodings(tmp_path, data):
    (tmp_path / "m.py").write_bytes(data)
    assert execute(tmp_path / "m.py")["name"] == "µ"


@pytest.mark.parametrize(
    ("encoding", "message"), [("cp1252", "line 3: the byte 0xb5"), ("utf-16-le", "as UTF-8")]
)
def test_unmarked_encodings_are_not_guessed(tmp_path, encoding, message):
    (tmp_path / "m.py").write_bytes("\n\nname = 'µ'".encode(encoding))
    with pytest.raises(InputError, match=message):
        execute(tmp_path / "m.py")


def test_a_file_sees_its_neighbours_and_skips_its_main_block(tmp_path, capsys):
    (tmp_path / "lab_constants.py").write_text("g = 3")
    script = "from lab_constants import g\nprint('hello')\nif __name__ == '__main__':\n    g = 0"
    (tmp_path / "m.py").write_text(script)
    assert execute(tmp_path / "m.py")["g"] == 3
    assert tuple(capsys.readouterr()) == ("", "hello\n")
    assert str(tmp_path) not in sys.path
    del sys.modules["lab_constants"]
