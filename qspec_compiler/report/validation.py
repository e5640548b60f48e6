"""The outcome of a validation, and how it is shown."""

from __future__ import annotations

from collections.abc import Iterator

from rich.console import Group, RenderableType
from rich.text import Text

from qspec_compiler.report.terminal import Printable, table


class Validation(Printable):
    """The comparison of the circuits with independent solvers, from `Compilation.validate`.

    It is the dict that `qspec validate --json` prints, and `print` shows it as a table.

    Example:
        validation = compile("example:dimer_absorption").validate()
        print(validation)
        assert validation.passed
    """

    @property
    def passed(self) -> bool:
        """Whether the circuits meet `compile.total_error` or, without that, the tolerance."""
        return bool(self["passed"])

    def __rich__(self) -> RenderableType:
        rows = [
            (name.replace("_", " "), f"{entry['error']:.2g}", entry["method"], entry["remedy"])
            for name, entry in self["budget"].items()
        ]
        columns = ("Source", "Error", "How obtained", "To lower it")
        title = "Error budget, relative to the largest signal"
        word = ("PASS", "bold green") if self.passed else ("FAIL", "bold red")
        first, *others = self._planned() if self.get("total_error") else self._as_written()
        if "device" in self:
            state = "after mitigation" if self["mitigated"] else "with no mitigation"
            others.insert(0, f"That includes the noise of {self['device']}, {state}.")
        verdict = Text.assemble(word, first)
        return Group(table(title, columns, rows, numbers=(1,)), verdict, *map(Text, others))

    def _allowance(self) -> str:
        sigmas = self["allowed_sigmas"]
        return f", plus {sigmas} standard errors at each point." if sigmas else "."

    def _planned(self) -> Iterator[str]:
        physical, engine = self["physical"], self["spot_check"] and "builtin"
        limit = f"total_error is {self['total_error']:g}{self._allowance()}"
        if physical["is_measured"]:
            yield (
                f": on {engine or self['engine']} ({self['engine_method']}) the circuits differ "
                f"from the physical bath by {self['error']:.3g}; {limit}"
            )
        else:
            yield f" by an estimate: the error is about {self['error']:.2g}, and {limit}"
            yield "The model is too large to solve with its physical bath, so it was not measured."
        if check := self["spot_check"]:
            yield (
                f"{self['engine']} ran one draw of the same circuits at {check['points']} "
                f"({check['method']}). It {'agrees' if check['passed'] else 'DISAGREES'} with the "
                f"builtin engine: they differ by {check['difference']:.2g}, and chance allows "
                f"{check['allowed']:.2g}. That checks how the gates are simulated, not the bath."
            )

    def _as_written(self) -> Iterator[str]:
        physical = self["physical"]
        is_far = physical["error"] > self["tolerance"] and physical["has_memory"]
        yield (
            f"{' for the time step alone' if is_far else ''}: on {self['engine']} the circuits "
            f"differ from the master equation by {self['error']:.3g}; the tolerance is "
            f"{self['tolerance']:g}{self._allowance()}"
        )
        if physical["has_memory"]:
            about = "" if physical["is_measured"] else "roughly "
            yield (
                f"Against the physical bath they are off by {about}{physical['error']:.2g} "
                f"({physical['method']})."
                + " The tolerance does not cover that; compile.total_error does."
                * is_far
            )
        for name in ("truncation", "bath_fit"):
            if (error := self["budget"][name]["error"]) > self["tolerance"]:
                yield (
                    f"The {name.replace('_', ' ')} error of {error:.1%} belongs to the model as "
                    "written, so the tolerance does not cover it."
                )
