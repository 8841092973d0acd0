import gzip

import pytest

from sdrcoop.errors import InputError
from sdrcoop.textfile import read_text

TEXT = "name,x\nKüche – 2,1.5\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(data, **options):
        (tmp_path / "file").write_bytes(data)
        return read_text(tmp_path / "file", **options)

    return write_and_read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_the_same_text(read, encoding, line_end):
    data = TEXT.replace("\n", line_end).encode(encoding)
    assert read(data) == read(gzip.compress(data)) == TEXT


def test_a_name_reads_the_same_from_any_editor(read):
    assert read("Küche\n".encode() + "Küche\n".encode("cp1252") + "Ku\u0308che\n".encode()) == "Küche\n" * 3


def test_a_guess_at_the_code_page_is_reported(read, caplog):
    read(TEXT.encode("cp1252"))
    assert "line 2: not UTF-8, so read as cp1252" in caplog.text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04...", "workbook"),
        (b"abcdefgh\0ijklmnop", "not a text file"),
        (b"a\n\x81", "line 2: the text is neither"),
        (b"\xff\xfea\x00b", "not valid UTF-16"),
        (gzip.compress(b"a" * 100, mtime=0)[:-9], "damaged or incomplete gzip"),
    ],
)
def test_what_is_not_text_is_named(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_counts_unpacked_bytes(read, pack):
    assert len(read(pack(b"a" * 1000), max_bytes=1000)) == 1000
    with pytest.raises(InputError, match="larger than the limit"):
        read(pack(b"a" * 1001), max_bytes=1000)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(InputError, match="cannot read"):
            read_text(path)
