"""The lines of a text file, in any encoding, with any line ending, and gzipped or not.

Tables, ini files and CosmoSIS's chains are all read from these lines. Each line keeps its number, for messages.
"""

import codecs
import gzip
import re
import unicodedata
import zlib
from pathlib import Path

from ..errors import InputError, require_memory

Lines = dict[int, str]
"""The lines that are not blank, by their number in the file."""

GZIP_SIGNATURE = b"\x1f\x8b"
"""The first bytes of a gzipped file."""
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
"""The encoding that each mark announces. UTF-32 is tried first, since one of its marks begins with one of UTF-16's."""
_SHARE_OF_ZEROS = 1 / 3
"""A file without a byte-order mark is UTF-16 if more than this share of its bytes are zeros."""
_BYTES_PER_CHARACTER = 20
"""The memory that a text takes once it is split into cells."""


def read_lines(path: Path) -> Lines:
    """Read the lines of a text file. A line of separators alone, as spreadsheets write, counts as blank."""
    text = _decode(path)
    require_memory(_BYTES_PER_CHARACTER * len(text), f"{path}: reading it", "Save it as FITS, or a matrix as .npy.")
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    return {number: line for number, line in enumerate(lines, start=1) if line.strip(' \t,;"')}


def _decode(path: Path) -> str:
    """Return a file's text, with typographic characters replaced by plain ones."""
    raw = path.read_bytes()
    try:
        if raw.startswith(GZIP_SIGNATURE):
            raw = gzip.decompress(raw)
        text = _decode_bytes(raw)
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        raise InputError(f"{path}: it is cut short or damaged ({error}). Copy or save it again.") from error
    if "\0" in text:
        raise InputError(f"{path}: it is neither text nor a known format. Save it as CSV or FITS.")

    text = text.replace("′", " arcmin").replace("⁺", "plus").replace("⁻", "minus")
    text = unicodedata.normalize("NFKC", text)
    text = re.sub("[\ufeff\u200b\x1a]", "", text)  # byte-order marks, spaces of no width, and DOS's end of file
    return text.replace("−", "-")


def _decode_bytes(raw: bytes) -> str:
    """Decode by the byte-order mark, or else by the first encoding that suits the bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding)

    # UTF-16 without a mark shows by its zeros: each ASCII character has one, before or after it.
    if raw.count(0) > _SHARE_OF_ZEROS * len(raw):
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")

    # What is not UTF-8 is in a legacy code page. Any will do, since numbers and column names are the same in them all.
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")
