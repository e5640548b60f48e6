"""Puts values in place of a program's drawn angles, which leaves a program without noise."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from qspec_ir.circuits import Path
from qspec_ir.coefficients import Coefficient, Drawn
from qspec_ir.draws.timeline import TICKS_A_STEP, Timeline
from qspec_ir.program import Block, Delay, Op, Program, Repeat, Run, Stage

_NOTHING = "no_step"


class Binding:
    """One draw of a program, with a value in place of each drawn angle.

    `values` has a number, or a symbol, for each column of the timeline.

    `program` holds a copy of each block for every time at which it runs, and `runs` picks a
    circuit from those. With static noise no copies are needed: `program` is then the draw's whole
    experiment, with its loops.
    """

    def __init__(self, timeline: Timeline, values: Sequence[Coefficient]) -> None:
        self._timeline, self._values, self._source = timeline, values, timeline.program
        self._blocks = {n: b for n, b in self._source.blocks.items() if not timeline.drawn_in(n)}
        for block, ticks in timeline.block_ticks.items():
            for tick in sorted(ticks):
                self._bind(block, tick)
        self.program = replace(self._source, blocks=self._blocks, noise=None)
        if timeline.step:
            delays = tuple(
                replace(d, remainders=(None,) * len(d.times)) for d in self._source.delays
            )
            self.program = replace(self.program, pathways=(), delays=delays)

    def runs(self, path: Path, point: tuple[int, ...]) -> tuple[Run, ...]:
        """Lists a circuit of the noisy program at a grid point, in blocks of `program`."""
        if not self._timeline.step:
            return path.runs(self.program, point)
        timeline, chosen, indices = self._timeline, iter(path.blocks), iter(point)
        names, start = [], 0
        for stage in path.pathways.stages:
            if not isinstance(stage, Repeat):
                names.append(next(chosen))
                continue
            delay, index = self._source.delay(stage.delay), next(indices)
            names += self._names(timeline.steps(stage, delay.steps[index], start))
            names += self._names(timeline.ending(stage, index, start))
            start += timeline.length(delay, index)
        return tuple(Run((name,)) for name in names)

    def row(self, earlier: tuple[int, ...]) -> Program:
        """Makes the program along the last delay, at one point of each of the `earlier` delays.

        A delay's steps all differ, so they make a cycle that is too long to come round.
        """
        source, timeline = self._source, self._timeline
        blocks = self._blocks | {_NOTHING: Block()}
        points = [*([index] for index in earlier), range(source.shape[-1])]
        lengths = map(timeline.length, source.delays, earlier)
        starts = itertools.accumulate(lengths, initial=0)
        delays, repeats = [], {}
        for delay, kept, start in zip(source.delays, points, starts, strict=True):
            steps = tuple(delay.steps[k] for k in kept)
            ends = [start + count * timeline.step for count in steps]
            remainders = [delay.remainders[k] for k in kept]
            bound = (
                name and self._name(name, end) for name, end in zip(remainders, ends, strict=True)
            )
            delays.append(
                Delay(delay.name, tuple(delay.times[k] for k in kept), steps, tuple(bound))
            )
            for repeat in (r for r in source.repeats if r.delay == delay.name):
                cycle = (*self._names(timeline.steps(repeat, max(steps), start)), _NOTHING)
                last = [_NOTHING] * len(cycle)
                for index, count in zip(kept, steps, strict=True):
                    if count and repeat.last:
                        last[count] = self._name(*timeline.ending(repeat, index, start)[0])
                repeats[repeat] = Repeat(delay.name, cycle, None, tuple(last))

        def timed(stage: Stage) -> Stage:
            return repeats[stage] if isinstance(stage, Repeat) else stage

        row = replace(source, blocks=blocks, delays=tuple(delays), noise=None)
        return row.map_stages(timed).without_unused_blocks()

    def _names(self, uses: Iterable[tuple[str, int]]) -> Iterator[str]:
        return itertools.starmap(self._name, uses)

    def _name(self, block: str, tick: int) -> str:
        if not (self._timeline.step and self._timeline.drawn_in(block)):
            return block
        steps, rest = divmod(tick, TICKS_A_STEP)
        return f"{block}_at{steps}" + (f"_{rest}" if rest else "")

    def _bind(self, name: str, tick: int) -> str:
        bound, block = self._name(name, tick), self._source.blocks[name]
        if bound not in self._blocks:
            calls = tuple(self._bind(call, tick) for call in block.calls)
            self._blocks[bound] = Block(tuple(self._op(op, tick) for op in block.ops), calls)
        return bound

    def _op(self, op: Op, tick: int) -> Op:
        if not any(isinstance(value, Drawn) for value in op.args):
            return op
        args = tuple(
            a.at(self._values[self._timeline.column(a.name, tick)]) if isinstance(a, Drawn) else a
            for a in op.args
        )
        return Op(op.name, op.targets, args, op.label)
