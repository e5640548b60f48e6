"""Mitigates a device's noise, from counts that were measured anywhere.

Shots that end with the wrong number of excitons are set aside. A response is then divided by the
share of its signal that survives in its twin: the same gates with the dynamics switched off, whose
answer is known. The driver's `Selection.mitigated()` makes an `Experiments`:

    experiments.programs     # the experiment with its sites measured too, then its twin if any
    scheme = experiments.scheme      # plain data: `dataclasses.asdict` gives JSON

Run each program as any other. The twin has the same diagrams, paths and grid but no draws, so a
circuit of it gets the shots of all draws of its counterpart together. Then:

    flags = scheme.flags(diagram, bits)   # (shot or outcome, c[k]) -> (the same, scheme.width)
    raw, mitigated = scheme.apply([estimates_of_the_experiment, estimates_of_the_twin])

Flags are bits, and stand in for the measured ones: tally them, and sum the circuits into
`Estimates` with the program's own kind of measurement, just as without mitigation.
"""
