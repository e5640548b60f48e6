"""The bundled specs. The first line of each says what it is."""

from __future__ import annotations

from importlib.resources import files

from qspec_compiler.errors import SpecError


def example(name: str) -> str:
    """The TOML text of a bundled spec."""
    texts = _texts()
    if (stem := name.removesuffix(".toml")) not in texts:
        raise SpecError(f"there is no example {name!r}; use one of {', '.join(texts)}")
    return texts[stem]


def summaries() -> dict[str, str]:
    return {name: text.splitlines()[0].removeprefix("# ") for name, text in _texts().items()}


def _texts() -> dict[str, str]:
    found = {
        f.name.removesuffix(".toml"): f
        for f in files(__name__).iterdir()
        if f.name.endswith(".toml")
    }
    return {name: found[name].read_text(encoding="utf-8") for name in sorted(found)}
