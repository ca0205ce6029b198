"""Bytes to text, for files saved by any editor or spreadsheet."""

import codecs
import re

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_SAMPLE_BYTES = 4096
# The five bytes that cp1252 leaves undefined keep their latin-1 meaning, as they do on Windows.
_CP1252 = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0xA0)}


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or marked UTF-32, else cp1252. Drops the byte-order mark, keeps line ends, never fails."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data[len(mark) :].decode(encoding, "replace")
    if unmarked := _unmarked_utf16(data[:_SAMPLE_BYTES]):
        return data.decode(unmarked, "replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("latin-1").translate(_CP1252)


def _unmarked_utf16(sample: bytes) -> str | None:
    """Mostly-ASCII text in UTF-16 has a zero in every other byte; text in the other encodings has none."""
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) <= len(sample) / 8 or min(even, odd) > max(even, odd) / 2:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def wildcard(pattern: str) -> re.Pattern[str]:
    """Compile a pattern that ignores case. Only * and ? are wildcards, since brackets occur in real names."""
    return re.compile(re.escape(pattern.strip()).replace(r"\*", ".*").replace(r"\?", "."), re.IGNORECASE)
