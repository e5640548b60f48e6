"""The kinds of value that a spec holds. Validation turns each into the model's units."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from qspec_compiler.spec.limits import LEAST_MAGNITUDE, MOST_SITES
from qspec_compiler.spec.mistakes import Mistake, shown
from qspec_compiler.spec.quantities import Scope, number
from qspec_ir.coefficients import Coefficient, is_symbolic
from qspec_ir.errors import suggest

# What other programs call our keys, where the spelling gives no hint.
_SYNONYMS = {
    "lambda": "reorganization",
    "gamma": "cutoff",
    "T": "temperature",
    "type": "kind",
    "H": "hamiltonian",
    "J": "couplings",
    "mu": "dipoles",
}


class Table(BaseModel):
    """A table of the spec, which refuses keys that it does not know."""

    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys_only(cls, table: Any) -> Any:
        cls.refuse_unknown_keys(table)
        return table

    @classmethod
    def refuse_unknown_keys(cls, table: object) -> None:
        keys = cls.model_fields
        for key in table if isinstance(table, dict) else ():
            if key not in keys:
                meant = _SYNONYMS[key] if _SYNONYMS.get(key) in keys else key
                raise Mistake(f"unknown key; {cls.mend_for(meant)}", key)

    @classmethod
    def mend_for(cls, key: str) -> str:
        """Returns the advice for a key that this table does not know."""
        return suggest(key, cls.model_fields)

    @classmethod
    def read(cls, table: object, scope: Scope | None = None) -> Self:
        return cls.model_validate(table, context=scope)


def scoped(convert: Callable[[Scope, Any], Any]) -> PlainValidator:
    """Returns a validator that converts a value with the spec's units and parameters."""

    def validate(value: object, info: ValidationInfo) -> Any:
        assert isinstance(info.context, Scope)
        return convert(info.context, value)

    return PlainValidator(validate)


def by_kind(kinds: Mapping[str, type[Table]]) -> PlainValidator:
    """Returns a validator that reads a table with the schema that its `kind` names."""

    def read(scope: Scope, table: object) -> Table:
        if not isinstance(table, dict):
            raise Mistake(f"{shown(table)} is not a table; give one with a kind and its keys")
        kind = table.get("kind")
        if not isinstance(kind, str) or kind not in kinds:
            cause = "this is missing" if kind is None else f"{shown(kind)} is unknown"
            raise Mistake(f"{cause}; {suggest(kind or '', kinds)}", "kind")
        return kinds[kind].read(table, scope)

    return scoped(read)


def one_of(words: Any) -> PlainValidator:
    """Returns a validator that accepts any word of a `Literal`."""

    def validate(value: object) -> object:
        if value not in get_args(words):
            raise Mistake(f"{shown(value)} is unknown; {suggest(value, get_args(words))}")
        return value

    return PlainValidator(validate)


def _is_whole(value: Any, least: int, most: int) -> bool:
    return type(value) in (int, float) and least <= value <= most and value == int(value)


def whole(least: int, most: int, *words: str) -> PlainValidator:
    """Returns a validator that accepts a whole number in a range, or one of `words`."""

    def validate(value: Any) -> object:
        if value in words:
            return value
        if _is_whole(value, least, most):
            return int(value)
        others = "".join(f', or "{word}"' for word in words)
        mend = f"give a whole number from {least} to the limit of {most:,}{others}"
        raise Mistake(f"{shown(value)} cannot be used; {mend}")

    return PlainValidator(validate)


def _not_negative(value: Coefficient) -> Coefficient:
    if not is_symbolic(value) and value < 0:
        raise Mistake("this cannot be negative; give zero or more")
    return value


def _positive(value: Coefficient) -> Coefficient:
    if not is_symbolic(value) and value < LEAST_MAGNITUDE:
        size = "negative" if value < 0 else "zero" if value == 0 else "so small"
        raise Mistake(f"this cannot be {size}; give a positive value")
    return value


def _site(value: Any) -> int:
    if not _is_whole(value, 1, MOST_SITES):
        raise Mistake(f"there is no site {shown(value)}; give a site's number, counting from 1")
    return int(value) - 1


def _hamiltonian(rows: list[list[Any]], info: ValidationInfo) -> list[list[Coefficient]]:
    """Converts a matrix whose diagonal alone holds transitions, which may be wavelengths."""
    scope = info.context
    assert isinstance(scope, Scope)

    def entry(row: int, column: int, value: object) -> Coefficient:
        try:
            return scope.site_energy(value) if row == column else scope.coefficient(value)
        except Mistake as mistake:
            raise Mistake(mistake.message, row, column) from None

    return [[entry(m, n, value) for n, value in enumerate(row)] for m, row in enumerate(rows)]


NOT_NEGATIVE = AfterValidator(_not_negative)
POSITIVE = AfterValidator(_positive)
ONE_OR_MORE = BeforeValidator(lambda value: value if isinstance(value, list) else [value])

Number = Annotated[float, PlainValidator(number)]
Energy = Annotated[float, scoped(Scope.energy)]
Time = Annotated[float, scoped(Scope.time), NOT_NEGATIVE]
Length = Annotated[float, scoped(Scope.length)]
Temperature = Annotated[float, scoped(Scope.temperature), NOT_NEGATIVE]
# A `Coefficient`, which pydantic cannot be told of without SymPy.
Tunable = Annotated[Any, scoped(Scope.coefficient)]
Transition = Annotated[float, scoped(Scope.transition)]
SiteEnergy = Annotated[Any, scoped(Scope.site_energy)]
Hamiltonian = Annotated[list[list[Any]], AfterValidator(_hamiltonian)]
Site = Annotated[int, PlainValidator(_site)]
Sites = Annotated[list[Site], ONE_OR_MORE]


def chosen_sites(chosen: list[int] | None, sites: int) -> list[int]:
    """The sites that a key names, or all of them."""
    if chosen is None:
        return list(range(sites))
    if not chosen:
        raise Mistake("the list is empty; name a site, or leave the key out for all sites")
    if max(chosen) >= sites:
        raise Mistake(f"site {max(chosen) + 1} is out of range; the sites count from 1 to {sites}")
    if len(set(chosen)) < len(chosen):
        raise Mistake("a site is named twice; name each once")
    return chosen
