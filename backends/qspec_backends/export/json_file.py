"""Reads JSON strictly: a repeated key would silently drop counts."""

from __future__ import annotations

import json
from collections import Counter
from pathlib import Path
from typing import Any

from qspec_backends.errors import BackendError
from qspec_ir.text.files import read_text

_MOST_BYTES = 2**30


def read_json(path: Path) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table = dict(pairs)
        if len(table) < len(pairs):
            [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
            raise BackendError(f"{path}: the key {key!r} appears twice in one table; keep one")
        return table

    text = read_text(path, most_bytes=_MOST_BYTES, error=BackendError)
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except BackendError:
        raise
    except json.JSONDecodeError as error:
        raise BackendError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise BackendError(f"{path}: the JSON is nested too deep or has a huge number") from None
