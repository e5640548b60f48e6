import itertools

import numpy as np
import pytest

from qspec_compiler.physics.diagrams import signal_diagrams, words
from qspec_compiler.physics.model import Diagram
from qspec_compiler.report.diagram_drawing import draw_diagrams
from qspec_compiler.spec.load import load_problem


def spelt(diagrams):
    return {diagram.name: " ".join(diagram.word) for diagram in diagrams}


@pytest.mark.parametrize(
    ("signal", "expected"),
    [
        ("absorption", {"absorption": "Ku"}),
        ("rephasing", {"gsb": "Bu Bd Ku", "se": "Bu Ku Bd", "esa": "Bu Ku Ku"}),
        ("nonrephasing", {"gsb": "Ku Kd Ku", "se": "Ku Bu Bd", "esa": "Ku Bu Ku"}),
        ("double-quantum", {"dq1": "Ku Ku Kd", "dq2": "Ku Ku Bu"}),
    ],
)
def test_the_named_signals_have_the_textbook_diagrams(signal, expected):
    assert spelt(signal_diagrams(signal)) == expected


@pytest.mark.parametrize("order", [1, 3, 5, 7])
def test_the_words_sum_to_the_nested_commutator_even_with_losses(order):
    rng = np.random.default_rng(order)
    up = np.diag(rng.normal(size=4), -1)
    phases = np.exp(1j * rng.normal(size=5))
    act = {"Ku": lambda r: up @ r, "Kd": lambda r: up.T @ r}
    act |= {"Bu": lambda r: -r @ up.T, "Bd": lambda r: -r @ up}

    def response(steps):
        state = np.diag([1.0, 0, 0, 0, 0])
        for interactions in steps:
            state = sum(act[interaction](state) for interaction in interactions)
            state = np.outer(phases, phases.conj()) * state + 0.3 * up.T @ state @ up
        return np.trace(up.T @ state)

    for signs in itertools.product((1, -1), repeat=order):
        commutators = [("Ku", "Bd") if sign > 0 else ("Kd", "Bu") for sign in signs]
        total = sum(response([(step,) for step in word]) for word in words(signs))
        assert total == pytest.approx(response(commutators))


def test_a_short_name_keeps_both_halves_of_an_absorptive_signal(dimer):
    settings = ["experiment.signal=absorptive", 'experiment.diagrams=["gsb", "rephasing_esa"]']
    names = list(spelt(load_problem(dimer(), settings).experiment.diagrams))
    assert names == ["rephasing_gsb", "rephasing_esa", "nonrephasing_gsb"]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"phase_matching": [1, 1, -1]}, {"KuKuKd": "Ku Ku Kd", "KuKuBu": "Ku Ku Bu"}),
        ({"phase_matching": [1, 1, -1], "diagrams": ["Ku Ku Bu"]}, {"KuKuBu": "Ku Ku Bu"}),
        (
            {"diagrams": {"a": "BuKuKu", "b": ["Ku", "Bu", "Bd"]}},
            {"a": "Bu Ku Ku", "b": "Ku Bu Bd"},
        ),
    ],
)
def test_a_custom_signal_takes_signs_or_words(dimer, keys, expected):
    spec = dimer(system={"energies": [1.5]})
    spec["experiment"] |= {"signal": "custom", **keys}
    assert spelt(load_problem(spec).experiment.diagrams) == expected


def test_a_drawing_shows_each_state_and_arrow():
    lines = draw_diagrams(signal_diagrams("rephasing")[2:]).splitlines()[:11]
    assert [line.strip() for line in lines] == [
        "| e e |",
        "signal <~~+     |",
        "| f e | t3",
        "+k3 -->+     |",
        "| e e | t2",
        "+k2 -->+     |",
        "| g e | t1",
        "|     +<-- -k1",
        "| g g |",
        "Bu Ku Ku",
        "esa (-)",
    ]


def test_drawings_fit_the_terminal_at_any_order():
    diagrams = [Diagram("".join(word) * 3, word) for word in words([1] * 5 + [-1] * 4)]
    drawing = draw_diagrams(diagrams)
    assert max(map(len, drawing.splitlines())) <= 80
    assert drawing.count("signal") == len(diagrams) == 16
