"""Gate counts as formulas in the numbers of steps."""

from __future__ import annotations

from collections.abc import Callable

import sympy

from qspec_ir.counts import Counts, Tally
from qspec_ir.program import Choice, Program, Repeat, Run

_QUANTITIES: dict[str, Callable[[Counts], int]] = {
    "cx": lambda counts: counts["cx"],
    "one_qubit_gates": lambda counts: counts.gates_on(1),
    "resets": lambda counts: counts["reset"],
}


def closed_forms(program: Program) -> dict[str, dict[str, sympy.Expr]]:
    """Returns the gate counts of each diagram's largest circuit, as formulas.

    `n_t1` is the number of whole steps in `t1`.
    """
    tally = Tally(program)
    largest: dict[str, tuple[Counts, list[Repeat]]] = {}
    for family in program.pathways:
        choices = (max(tally.alternatives(c), key=lambda c: c.size) for c in family.choices)
        fixed = Counts.total(choices)
        if family.diagram not in largest or fixed.size > largest[family.diagram][0].size:
            largest[family.diagram] = fixed, [s for s in family.stages if not isinstance(s, Choice)]
    return {
        diagram: {
            name: sympy.Add(count(fixed), *(_delay(tally, repeat, count) for repeat in repeats))
            for name, count in _QUANTITIES.items()
        }
        for diagram, (fixed, repeats) in largest.items()
    }


def _delay(tally: Tally, repeat: Repeat, count: Callable[[Counts], int]) -> sympy.Expr:
    """Returns the count of one delay as a formula in its number of steps.

    A slope, and an offset that depends on where in its cycle the delay ends.
    """
    steps = sympy.Symbol(f"n_{repeat.delay}", integer=True, nonnegative=True)
    period = len(repeat.cycle)
    slope = sympy.Rational(count(tally.blocks(repeat.cycle)), period)
    offsets = []
    for n in range(period, 2 * period):
        head, cycles, tail = repeat.split(n)
        offsets.append(count(tally.runs([Run(head + tail), Run(repeat.cycle, cycles)])) - slope * n)
    if len(set(offsets)) == 1:
        return slope * steps + offsets[0] * sympy.Min(1, steps)
    cases = [(offset, sympy.Eq(steps % period, k)) for k, offset in enumerate(offsets)]
    return slope * steps + sympy.Min(1, steps) * sympy.Piecewise(*cases[:-1], (offsets[-1], True))
