"""Makes a script mean the same in EPRI's OpenDSS as in the engine that made it.

EPRI's engine cannot read UTF-16, and tells accented capitals from their small letters. On Windows it reads a script in
the system's code page, where ours reads UTF-8, so only a path in ASCII serves both.
"""

import codecs
import ctypes
import os
import re
import sys
from pathlib import Path

from .._opendss.staging import Staged
from .._records.text import decode

READS_CODE_PAGE = os.name == "nt"
_ACCENTED = re.compile(r"[^\x00-\x7f]")
_ZERO_KW = re.compile(r"(?m)^Edit \W?Storage\..* kw=0 kvar=\S+$")
_COMMENT = re.compile(r"(?:!|//)[^\r\n]*")


def folded(text: str) -> str:
    """Return the text with its accented capitals made small. Names keep their meaning, since OpenDSS ignores case."""
    return text if text.isascii() else _ACCENTED.sub(lambda letter: letter[0].lower()[0], text)


def portable_orders(orders: str) -> str:
    """Return the stored commands in a spelling that both engines take alike.

    A battery set to 0 kW is also set to idle. Otherwise EPRI's engine leaves it discharging at that rate, and pays its
    idling losses from its store.
    """
    return _ZERO_KW.sub(r"\g<0> state=idling", folded(orders))


def obstacle(staged: Staged, orders: str) -> str | None:
    """Return why EPRI's engine would fail on the original files or miss elements that `orders` name, or None."""
    accented_paths = READS_CODE_PAGE and not all(path.isascii() for path in list(staged.sha256)[1:])
    for copy, original in staged.originals.items():
        if not copy.endswith(".dss"):
            continue
        data = original.read_bytes()
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return f"{original.name} is in UTF-16"
        commands = "" if data.isascii() else _COMMENT.sub("", decode(data))
        if not orders.isascii() and folded(commands) != commands:
            return f"{original.name} has names with accented capitals"
        if accented_paths and not commands.isascii():
            return f"{original.name} may name files with accents"
    return None


def readable_path(path: Path) -> str | None:
    """Return a form of an existing file's absolute path that both engines can follow, or None if there is none."""
    if not READS_CODE_PAGE or str(path).isascii():
        return str(path)
    short = _short_path(path)
    return short if short and short.isascii() else None


def readable_name(name: str) -> str:
    """Return a form of a new folder's name that both engines can follow."""
    return _ACCENTED.sub(lambda letter: f"u{ord(letter[0]):x}", name) if READS_CODE_PAGE else name


def _short_path(path: Path) -> str:
    """Return the path in Windows's 8.3 names, if the drive keeps them."""
    buffer = ctypes.create_unicode_buffer(32768)
    if sys.platform == "win32":
        ctypes.windll.kernel32.GetShortPathNameW(str(path), buffer, len(buffer))
    return buffer.value
