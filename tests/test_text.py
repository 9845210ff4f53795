import pytest

from rtcx._utils.text import decode_label, decode_text, open_text, printable

TEXT = "Kanal;Größe\nC3;5 µV – gut\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "saved.txt"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    with open_text(path) as file:
        assert file.read() == decode_text(path.read_bytes()) == TEXT


def test_one_stray_byte_does_not_spoil_the_rest():
    assert decode_label("Größe ".encode() + b"\xb5V \0\0") == "Größe µV"
    assert decode_text("ab".encode("utf-16")[:-1]) == "a\ufffd"


def test_control_characters_are_spelt_out():
    assert printable("a\x1b[2J\tb\u202e") == r"a\x1b[2J\tb\u202e"
