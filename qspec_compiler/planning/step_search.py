"""Finds the largest time step that divides the delays and meets the tolerance."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from qspec_compiler.errors import SpecError
from qspec_compiler.lowering.delays import longest_step
from qspec_compiler.lowering.pipeline import build_program
from qspec_compiler.physics.model import Model, Options
from qspec_compiler.planning.plan import Plan
from qspec_compiler.planning.step_error import StepError
from qspec_ir.counts import Tally

# Elements of ρ times steps: about half a minute. A finer step's error is extrapolated.
MOST_WORK = 1.5e9

# Leaves room for the single precision of qsim.
_MARGIN = 0.99
_EXTRAPOLATION_MARGIN = 1.25
# The search ends once it has the number of steps to within this share.
_CLOSE_ENOUGH = 0.02
_MOST_PARTS = 10**7
# Beyond this error the step is too long for its order to show.
_ASYMPTOTIC = 0.2


def choose_time_step(step_error: StepError, options: Options, most_work: float = MOST_WORK) -> Plan:
    """The longest step that meets the tolerance, with whichever damping then needs fewer CX."""
    search = _Search(step_error, options, most_work)
    best = search.fewest_parts(jumps=2, start=search.first_guess())
    if options.recipe == "paper" or all(mode.levels == 2 for mode in step_error.model.modes):
        return best
    full, light = (search.step_cx(best.dt, jumps) for jumps in (2, 1))
    parts = math.ceil(round(search.longest / best.dt) * full / light) - 1
    if 0 < parts <= search.most_parts and search.error(parts, 1) <= search.target:
        return search.fewest_parts(jumps=1, start=parts)
    return best


class _Search:
    """Searches among the steps dt = longest / parts, for whole numbers of parts."""

    def __init__(self, step_error: StepError, options: Options, most_work: float) -> None:
        self._step_error, self._options, self._most_work = step_error, options, most_work
        self.longest = longest_step(step_error.experiment)
        self.target = _MARGIN * options.tolerance
        self._errors: dict[tuple[int, int], float] = {}

    @cached_property
    def most_parts(self) -> float:
        return self._most_work / max(self._step_error.work(self.longest), 1e-9)

    def first_guess(self) -> int:
        return min(
            max(math.ceil(self.longest * _fastest_rate(self._step_error.model)), 1), _MOST_PARTS
        )

    def error(self, parts: int, jumps: int) -> float:
        if (parts, jumps) not in self._errors:
            self._errors[parts, jumps] = self._step_error.error(
                self._options, self.longest / parts, jumps
            )
        return self._errors[parts, jumps]

    def step_cx(self, dt: float, jumps: int) -> int:
        options = replace(self._options, dipoles="site", prune_distance=None)
        program = build_program(
            self._step_error.model, self._step_error.experiment, options, dt, jumps
        )
        return max(Tally(program).step()["cx"], 1)

    def fewest_parts(self, jumps: int, start: int) -> Plan:
        def error(parts: int) -> float:
            return self.error(parts, jumps)

        fails, meets, tried = 0, math.inf, [start]
        while True:
            parts = tried[-1]
            fails, meets = (fails, parts) if error(parts) <= self.target else (parts, meets)
            if meets < math.inf and meets - fails <= max(1, _CLOSE_ENOUGH * meets):
                return Plan(self.longest / meets, jumps, error(int(meets)), self._step_error.method)
            order = self._order(error, tried, jumps)
            needed = parts * (error(parts) / self.target) ** (1 / order)
            stride = max(1, int(_CLOSE_ENOUGH * parts / 2))
            following = int(min(max(math.ceil(needed), fails + stride), meets - stride))
            if following > _MOST_PARTS:
                raise SpecError(
                    f"compile.tolerance: {self._options.tolerance:g} is out of reach; the error is "
                    f"{error(parts):.2g} at dt = {self.longest / parts:.3g}. Raise it, or set dt"
                )
            if meets == math.inf and following > max(self.most_parts, 1.5 * parts):
                if 2 * parts > self.most_parts and error(parts) < _ASYMPTOTIC:
                    return self._extrapolated(parts, jumps, order)
                following = int(min(following, max(self.most_parts, 2 * parts)))
            tried.append(following)

    def _order(self, error: Callable[[int], float], tried: list[int], jumps: int) -> float:
        """The order that the errors show; terms that fade faster must not raise it."""
        nominal = 1.0 if self._options.recipe == "paper" or jumps == 1 else 2.0
        a, b = tried[0], tried[-1]
        if max(a, b) < 1.5 * min(a, b) or not (error(a) and error(b)):
            return nominal
        return min(max(math.log(error(a) / error(b)) / math.log(b / a), 1.0), nominal)

    def _extrapolated(self, parts: int, jumps: int, order: float) -> Plan:
        error = _EXTRAPOLATION_MARGIN * self.error(parts, jumps)
        needed = math.ceil(parts * (error / self.target) ** (1 / order))
        method = (
            f"extrapolated at order {order:.2g} from a step {needed / parts:.3g}× as long, "
            f"whose error was {self._step_error.method}"
        )
        return Plan(self.longest / needed, jumps, error * (parts / needed) ** order, method)


def _fastest_rate(model: Model) -> float:
    """The model's fastest rate. Longer steps than its inverse can alias, and so look accurate."""
    rates = [0.0] * model.sites
    for first, second, strength in model.couplings:
        detuning = abs(model.energies[first] - model.energies[second])
        for site in (first, second):
            rates[site] = max(rates[site], 2 * abs(strength), detuning / 2)
    for mode in model.modes:
        own = max(mode.width, abs(mode.frequency), 2 * mode.coupling)
        rates[mode.site] = max(rates[mode.site], own)
    return float(max(rates))
