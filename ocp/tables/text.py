"""The one place where a file's bytes become text."""

import codecs
import os
import re
from contextlib import suppress
from pathlib import Path
from unicodedata import normalize

from ocp.errors import InputError

_FILE_BYTES = 20_000_000  # docs/problem-file.md states the same figure

# UTF-32's marks begin with UTF-16's, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# A file does not say which code page it is in. These would be garbled by taking it for Windows-1252:
# a word of another alphabet, a byte that it lacks, and pieces of UTF-8.
_NOT_WESTERN = re.compile(rb"[\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[\xc2\xc3\xce\xcf][\x80-\xbf]|\xe2\x80")
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)  # copied along with an example
_DECLARED = re.compile(rb"<\?xml[^>]*encoding=['\"](?!(?i:utf))([\w-]+)")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def expanded(path: str | os.PathLike[str]) -> Path:
    """A path as a user typed it, with `~` for a home folder."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path's own raises for an unknown user


def read_text(path: Path) -> str:
    """The file's text with plain line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        with expanded(path).open("rb") as file:
            data = file.read(_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', error)}.") from None
    if len(data) > _FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {_FILE_BYTES // 10**6} MB.")
    if data.startswith(_WORKBOOKS):
        raise InputError("this is a workbook or an archive, not text. Save a table as .csv or .xlsx.")
    return _FENCE.sub("", normalize("NFC", decoded(data)))


def decoded(data: bytes) -> str:
    text = _decode(data)
    if "\0" in text:
        raise InputError("this is not a text file. Save it as UTF-8 text.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    encoding = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 4:  # UTF-16 without a mark: ASCII has a zero byte
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    if declared := _DECLARED.match(data):
        with suppress(LookupError, UnicodeError):
            return data.decode(declared[1].decode())
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        position = error.start
    if encoding == "utf-8" and not _NOT_WESTERN.search(data):
        return data.decode("cp1252")
    line = data[:position].count(b"\n") + 1
    raise InputError(f"line {line} is neither Unicode nor Western European text. Save the file as UTF-8.")
