"""Reads JSON strictly: a repeated key would silently drop counts."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from qspec_backends.errors import BackendError
from qspec_ir.text.files import parse_json, read_text

_MOST_BYTES = 2**30


def read_json(path: Path) -> Any:
    """Reads a JSON file, and raises `BackendError` with the cause if it is not valid."""

    def repeated(key: str) -> BackendError:
        return BackendError(f"{path}: the key {key!r} appears twice in one table; keep one")

    text = read_text(path, most_bytes=_MOST_BYTES, error=BackendError)
    try:
        return parse_json(text, repeated)
    except BackendError:
        raise
    except json.JSONDecodeError as error:
        raise BackendError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise BackendError(f"{path}: the JSON is nested too deep or has a huge number") from None
