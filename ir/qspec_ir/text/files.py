"""Reads users' files with a limit on their size, in the encodings that editors save."""

from __future__ import annotations

import codecs
import json
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from qspec_ir.errors import QspecError

# UTF-32's marks begin with UTF-16's, so they are tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, *, most_bytes: int, error: type[QspecError]) -> bytes:
    """Reads a file, and raises `error` if it is missing, unreadable or over `most_bytes`."""
    try:
        if path.is_dir():
            raise error(f"{path}: this is a folder; give a file")
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > most_bytes else file.read(most_bytes + 1)
        if max(len(data), path.stat().st_size) > most_bytes:
            raise error(f"{path}: the file is over the limit of {most_bytes / 2**20:g} MiB")
    except FileNotFoundError:
        raise error(f"{path}: there is no such file; check the path") from None
    except OSError as cause:
        raise error(f"{path}: cannot be read: {cause.strerror}") from None
    return data


def read_text(path: Path, *, most_bytes: int, error: type[QspecError]) -> str:
    """Reads a UTF-8, UTF-16 or UTF-32 file, and gives it Unix line ends.

    Bytes of a legacy code page become U+FFFD, since the page cannot be told. A reader accepts
    that character in comments and titles, and must refuse it wherever it would change a result.
    """
    data = read_bytes(path, most_bytes=most_bytes, error=error)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = data.decode(encoding or "utf-8", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_json(text: str, on_repeat: Callable[[str], Exception]) -> Any:
    """Parses JSON, and raises `on_repeat(key)` where `json` would silently drop a repeated key."""

    def table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            raise on_repeat(Counter(key for key, _ in pairs).most_common(1)[0][0])
        return found

    return json.loads(text, object_pairs_hook=table)
