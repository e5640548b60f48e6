"""Tells the error of a time step: measured if the model can be solved, estimated if not."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

from qspec_compiler.physics.model import Experiment, Model, Options
from qspec_compiler.planning.clusters import Clusters, find_clusters
from qspec_compiler.planning.solvable_model import SolvableModel, is_affordable

SECONDS_TO_SOLVE = 10.0

# Clusters miss what larger groups of sites do together.
_SAFETY = 1.6


class StepError:
    """The error of any time step on one model. It is measured if solving takes under `seconds`."""

    def __init__(self, model: Model, experiment: Experiment, seconds: float) -> None:
        self.model, self.experiment = model, experiment
        self.is_measured = is_affordable(model, experiment, seconds)
        self.whole = SolvableModel(model, experiment)

    @cached_property
    def _clusters(self) -> Clusters | None:
        return None if self.is_measured else find_clusters(self.model, self.experiment)

    @property
    def method(self) -> str:
        if self._clusters is None:
            return "measured against the master equation on the whole grid"
        sites = max(probe.model.sites for probe in self._probes())
        return f"estimated from clusters of up to {sites} sites, with a margin of {_SAFETY}×"

    def error(self, options: Options, dt: float, jumps: int) -> float:
        if self._clusters is None:
            return self.whole.error(options, dt, jumps)
        sites, growth, baths = self._clusters
        of_baths = (sum(probe.error(options, dt, jumps) for probe in probes) for probes in baths)
        of_sites = growth * sites.error(options, dt, jumps)
        return _SAFETY * math.hypot(of_sites, max(of_baths, default=0))

    def work(self, dt: float) -> float:
        return sum(probe.work(dt) for probe in self._probes())

    def _probes(self) -> Iterator[SolvableModel]:
        if self._clusters is None:
            yield self.whole
        else:
            yield self._clusters.sites
            yield from (probe for probes in self._clusters.baths for probe in probes)
