"""Turns the layers of a step into a product formula, with a small leaf block for each factor."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from qspec_compiler.passes.corrections import exact_pair, polaron_shift
from qspec_compiler.passes.editing import BlockTable
from qspec_ir.coefficients import Coefficient, is_zero
from qspec_ir.program import Block, Op, Program, Repeat, Stage


def split_first_order(program: Program) -> Program:
    """The paper's step: every layer once, in the order in which it stands."""
    table = BlockTable(program.blocks)
    for name in (*_steps(program), *_remainders(program)):
        leaves = [_factor(program, table, op) for op in program.blocks[name].ops]
        table.blocks[name] = Block(calls=tuple(leaves))
    return replace(program, blocks=table.blocks)


def split_second_order(program: Program, *, exact_pairs: bool) -> Program:
    """Half of the layers that are diagonal in the sites, all the others, and the second half.

    The halves fuse across the repeat. Factors that do not commute with each other swap their
    order on alternate steps, which cancels their first-order error at no cost in gates.
    """
    table = BlockTable(program.blocks)
    rewritten: dict[str, Callable[[str], Repeat]] = {}
    for name in _steps(program):
        step = _SymmetricStep(program, table, table.blocks.pop(name).ops, exact_pairs)
        rewritten[name] = step.repeat(name)
    for name in _remainders(program):
        step = _SymmetricStep(program, table, program.blocks[name].ops, exact_pairs)
        table.blocks[name] = Block(calls=(*step.opening(), *step.closing(reverse=True)))

    def rewrite(stage: Stage) -> Stage:
        return rewritten[stage.cycle[0]](stage.delay) if isinstance(stage, Repeat) else stage

    return replace(program, blocks=table.blocks).map_stages(rewrite)


def _steps(program: Program) -> list[str]:
    return list(dict.fromkeys(repeat.cycle[0] for repeat in program.repeats))


def _remainders(program: Program) -> list[str]:
    return list(
        dict.fromkeys(name for delay in program.delays for name in delay.remainders if name)
    )


def _factor(program: Program, table: BlockTable, op: Op) -> str:
    return table.leaf("_".join([op.name, *(program.wires[w].name for w in op.targets)]), [op])


class _SymmetricStep:
    def __init__(
        self, program: Program, table: BlockTable, ops: Sequence[Op], exact_pairs: bool
    ) -> None:
        self._program, self._table = program, table
        sizes: defaultdict[str, dict[int, Coefficient]] = defaultdict(dict)
        for op in ops:
            sizes[op.name][op.targets[-1]] = op.args[0]
        self._energy, self._damp, self._dephase = sizes["energy"], sizes["damp"], sizes["dephase"]
        self._couplings = [op for op in ops if op.name == "couple"]
        for coupling in self._couplings:
            site, mode = coupling.targets
            shift = polaron_shift(coupling.args[0], self._energy.get(mode, 0.0))
            self._energy[site] = self._energy.get(site, 0.0) + shift
        exchanges = [op for op in ops if op.name in ("hop", "relax", "trap")]
        if exact_pairs:
            bare = dict(self._energy)
            exchanges = [self._made_exact(op, bare) if op.name == "hop" else op for op in exchanges]
        self._exchanges = [_factor(program, table, op) for op in exchanges]
        touched = [wire for op in exchanges for wire in op.targets]
        self._order_matters = len(set(touched)) < len(touched)

    def repeat(self, name: str) -> Callable[[str], Repeat]:
        define = self._table.sequence
        first = define(f"{name}_first", self.opening())
        turns = [True, False] if self._step(True) != self._step(False) else [False]
        cycle = tuple(define(f"{name}_back" if turn else name, self._step(turn)) for turn in turns)
        last = tuple(define(f"{name}_last", self.closing(reverse=turn)) for turn in turns)
        return lambda delay: Repeat(delay, cycle, first, last)

    def opening(self) -> list[str]:
        return [*self._local("first", 0.5, reverse=False, damped=True), *self._exchanges]

    def closing(self, *, reverse: bool) -> list[str]:
        return self._local("last", 0.5, reverse=reverse, damped=False)

    def _step(self, reverse: bool) -> list[str]:
        exchanges = self._exchanges[:: -1 if reverse and self._order_matters else 1]
        return [*self._local("step", 1.0, reverse=reverse, damped=True), *exchanges]

    def _made_exact(self, hop: Op, bare: dict[int, Coefficient]) -> Op:
        a, b = hop.targets
        angle, shift = exact_pair(hop.args[0], bare.get(a, 0.0) - bare.get(b, 0.0))
        self._energy[a] = self._energy.get(a, 0.0) + shift
        self._energy[b] = self._energy.get(b, 0.0) - shift
        return Op("hop", hop.targets, (angle,))

    def _local(self, part: str, share: float, *, reverse: bool, damped: bool) -> list[str]:
        """A leaf for each site and each mode.

        A mode's free motion commutes with the exchanges, so it joins the coupling before it.
        """
        wires = self._program.wires
        leaves: dict[int, list[Op]] = {}
        for site in self._program.wires_of("site"):
            sizes = {"energy": self._energy.get(site, 0.0), "dephase": self._dephase.get(site, 0.0)}
            leaves[site] = [Op(name, (site,), (share * size,)) for name, size in sizes.items()]
        for coupling in self._couplings:
            mode = coupling.targets[1]
            turn, decay = self._energy.get(mode, 0.0), self._damp.get(mode, 0.0)
            size = share * coupling.args[0]
            label = "reversed" if reverse and wires[mode].levels > 2 else ""
            leaves[mode] = [Op("couple", coupling.targets, (size,), label)]
            if damped:
                leaves[mode] += [Op("energy", (mode,), (turn,)), Op("damp", (mode,), (decay,))]
        kept = {w: [op for op in ops if not is_zero(op.args[0])] for w, ops in leaves.items()}
        return [self._table.leaf(f"{wires[w].name}_{part}", ops) for w, ops in kept.items() if ops]
