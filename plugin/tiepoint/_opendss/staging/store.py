"""Reads a feeder's original files within the size limits, and writes their copies."""

import codecs
import hashlib
import re
import unicodedata
import zlib
from pathlib import Path

from ..._records.errors import FeederError
from ..._records.folders import NO_ROOM
from ..._records.text import decode
from .journal import Change, Journal, Place

MAX_FILE_BYTES = 256 * 2**20
MAX_TOTAL_BYTES = 2048 * 2**20
MAX_FILES = 50_000

_COMMENT = re.compile(rb"(?:!|//)[^\r\n]*")
_CONTROL_CHARACTERS = bytes([*range(9), *range(14, 26), *range(28, 32)])


def plain_text(data: bytes) -> bytes | None:
    """Return the data as UTF-8 with LF line ends and no byte-order or end-of-file mark, or None if it is not text."""
    if not data.isascii() or b"\0" in data:
        # A stray code-page byte in a comment must not change how the UTF-8 names around it are read.
        text = data.decode("utf-8-sig", "replace") if b"\0" not in data and _commands_are_utf8(data) else decode(data)
        data = text.encode()
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\x1a" in data:
        data = data.replace(b"\x1a", b"")
    data = data.rstrip(b"\0")
    # A stray control character in a comment does not make a file binary.
    controls = len(data) - len(data.translate(None, _CONTROL_CHARACTERS))
    return None if b"\0" in data or controls > 2 + len(data) // 100 else data


class Store:
    """Reads original files and writes their copies into one flat folder, and records each one's hash and origin."""

    def __init__(self, scratch: Path, journal: Journal) -> None:
        self.sha256: dict[str, str] = {}
        self.originals: dict[str, Path] = {}
        self._scratch = scratch
        self._journal = journal
        self._bytes_read = 0
        self._data_names: dict[tuple[Path, bool], str] = {}

    def read_script(self, path: Path, place: Place | None) -> bytes:
        """Return the plain text of a script. `place` is the line that includes it, or None for the master."""
        data = self._read(path, place)
        text = self._text(data, path, place)
        if _misread_as_script(data):
            self._note_encoding(path)
        return text

    def copy_data(self, path: Path, place: Place, *, binary: bool) -> str:
        """Copy a data file once, and return the name of its copy."""
        if (path, binary) not in self._data_names:
            data = self._read(path, place)
            # Clean files keep their bytes, since memory-mapped shapes count on the length of each line.
            if not binary and not _clean_data(data):
                if _marked(data) or not _is_utf8(data):
                    self._note_encoding(path)
                data = self._text(data, path, place)
            self._data_names[path, binary] = self.write(path, data, ".bin" if binary else ".csv")
        return self._data_names[path, binary]

    def can_be_mapped(self, name: str) -> bool:
        """Return whether the engine could memory-map a text file rightly: equal lines, no minus signs or exponents."""
        text = (self._scratch / name).read_bytes().rstrip(b"\r\n")
        return len(set(map(len, text.splitlines()))) < 2 and not text.translate(None, b"0123456789.,+ \t\r\n")

    def write(self, original: Path, data: bytes, suffix: str) -> str:
        """Write a copy and return its name."""
        stem = unicodedata.normalize("NFKD", original.stem).encode("ascii", "ignore").decode()
        # The engine also looks in its working folder. With a checksum in the name, whatever it finds is this file.
        stem = f"{re.sub(r'[^a-z0-9]+', '_', stem.lower())[:32]}_{zlib.crc32(data):08x}"
        name = stem + suffix
        if self.originals.get(name, original) != original:
            name = f"{stem}_{len(self.originals)}{suffix}"
        if name not in self.originals:
            try:
                (self._scratch / name).write_bytes(data)
            except OSError as error:
                if error.errno in NO_ROOM:  # which is no fault of the feeder, and which the scratch folder explains
                    raise
                raise FeederError(f"Cannot copy {original} to {self._scratch}: {error.strerror}.") from error
            self.originals[name] = original
        return name

    def _read(self, path: Path, place: Place | None) -> bytes:
        subject = _subject(path, place)
        try:
            size = path.stat().st_size
            self._bytes_read += size
            if size > MAX_FILE_BYTES:
                raise FeederError(f"{subject} is larger than the limit of {MAX_FILE_BYTES / 2**20:g} MiB for one file.")
            if self._bytes_read > MAX_TOTAL_BYTES:
                raise FeederError(f"{subject} takes the feeder past the limit of {MAX_TOTAL_BYTES / 2**20:g} MiB.")
            if len(self.sha256) >= MAX_FILES and str(path) not in self.sha256:
                raise FeederError(f"{subject} takes the feeder past the limit of {MAX_FILES} files.")
            data = path.read_bytes()
        except OSError as error:
            raise FeederError(f"{subject} cannot be read: {error.strerror}.") from error
        self.sha256[str(path)] = hashlib.sha256(data).hexdigest()
        return data

    def _text(self, data: bytes, path: Path, place: Place | None) -> bytes:
        text = plain_text(data)
        if text is None:
            raise FeederError(f"{_subject(path, place)} is a binary file, where text is expected.")
        return text

    def _note_encoding(self, path: Path) -> None:
        self._journal.note(Change.ENCODING, Place(path), self._journal.label(path), repair=True)


def _subject(path: Path, place: Place | None) -> str:
    return f"{place}: {path}" if place else str(path)


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _commands_are_utf8(data: bytes) -> bool:
    return _is_utf8(data) or _is_utf8(_COMMENT.sub(b"", data))


def _marked(data: bytes) -> bool:
    return data.startswith(codecs.BOM_UTF8) or b"\0" in data or b"\x1a" in data


def _clean_data(data: bytes) -> bool:
    return data.isascii() and not _marked(data) and data.count(b"\r") == data.count(b"\r\n")


def _misread_as_script(data: bytes) -> bool:
    """Return whether the engine would misread a script because of its encoding.

    It copes with UTF-8, with UTF-16 that has a byte-order mark, and with any encoding in a comment.
    """
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) and not data.startswith(codecs.BOM_UTF32_LE):
        return "\x1a" in data.decode("utf-16", "replace")
    return b"\0" in data or b"\x1a" in data or not _commands_are_utf8(data)
