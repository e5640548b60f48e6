import contextlib
import io
import json
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qspec_compiler.errors import QspecWarning, SpecError
from qspec_compiler.examples import example
from qspec_compiler.spec.load import load_problem
from qspec_compiler.spec.schema import CompileTable, ExperimentTable, SpectrumTable, SystemTable

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=300)

TABLES = {
    "system": SystemTable.model_fields,
    "experiment": ExperimentTable.model_fields,
    "compile": CompileTable.model_fields,
    "spectrum": SpectrumTable.model_fields,
    "bath": ("kind", "width", "amplitude", "sites", "copies", "file", "terms", "1", "2.kind"),
    "loss": ("1.kind", "rate"),
    "units": ("energy", "time"),
    "parameters": ("J",),
    "disorder": ("width", "members"),
}
KEYS = [*TABLES, "format", *(f"{table}.{key}" for table, keys in TABLES.items() for key in keys)]
WORDS = ["custom", "populations", "natural", "J", "Ku", "5 fs", "1e999 eV", "trap", "gsb", ""]
values = st.recursive(
    st.one_of(
        st.sampled_from([*WORDS, None, True, 0, 1, -1, 2, 0.5]),
        st.integers(),
        st.floats(),
        st.complex_numbers(),
        st.text(max_size=5),
    ),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.sampled_from(["stop", "step", "kind", "a"]), inner, max_size=3)
    ),
    max_leaves=6,
)
PIECES = [*'0123,;\t \n\n.-#"|eD\ufffd', "12400", "1,5", "site", "x", "nan", "\n1 ", "\n2 "]


def load_or_refuse(spec, overrides=()):
    """None for a spec that is refused; any other exception escapes."""
    with warnings.catch_warnings(), contextlib.suppress(SpecError):
        warnings.simplefilter("ignore", QspecWarning)
        problem = load_problem(spec, overrides)
        assert np.isfinite(problem.model.energies).all()
        assert load_problem(json.loads(json.dumps(problem.spec))).model == problem.model
        return problem


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("parsers") / "input"


@seeded
@given(st.dictionaries(st.sampled_from(KEYS), values, min_size=1, max_size=2))
def test_any_value_under_any_key_is_loaded_or_refused(dimer, overrides):
    load_or_refuse(dimer(), overrides)


@seeded
@given(st.sampled_from(KEYS), st.text('.=[]{}",1a \n', max_size=12))
def test_any_setting_is_loaded_or_refused(dimer, key, rest):
    load_or_refuse(dimer(), [key + rest])


@seeded
@given(st.integers(0, 450), st.integers(0, 20), st.binary(max_size=4))
def test_a_damaged_spec_is_loaded_or_refused(file, start, length, patch):
    data = example("dimer").encode()
    file.write_bytes(data[:start] + patch + data[start + length :])
    load_or_refuse(file)


@seeded
@given(st.lists(st.sampled_from(PIECES), max_size=24).map("".join))
def test_any_text_is_read_or_refused(dimer, file, text):
    file.write_text(text, encoding="utf-8")
    for key in ("energies", "hamiltonian"):
        load_or_refuse(dimer(system={key: file}))
    for key in ("couplings", "dipoles"):
        load_or_refuse(dimer(), {f"system.{key}": file})


@seeded
@given(st.integers(6, 90), st.sampled_from([b"", b"\0", *(bytes([c]) for c in b"9(,'O-[V")]))
def test_a_damaged_npy_is_read_or_refused(dimer, file, place, patch):
    np.save(buffer := io.BytesIO(), np.eye(2))
    file.write_bytes(buffer.getvalue()[:place] + patch + buffer.getvalue()[place + 1 :])
    load_or_refuse(dimer(system={"hamiltonian": file}))


@seeded
@given(
    seed=st.integers(0, 1000),
    sites=st.integers(2, 5),
    digits=st.integers(0, 4),
    style=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,"]),
    part=st.sampled_from(["full", "lower", "upper", "aligned"]),
    label=st.sampled_from(["", "{}", "site{}", "BChl {}"]),
    header=st.sampled_from(["", "{}", "site{}"]),
)
def test_a_matrix_is_never_misread(dimer, file, seed, sites, digits, style, part, label, header):
    upper = np.triu(np.random.default_rng(seed).normal(0, 50, (sites, sites)), 1)
    matrix = (upper + upper.T + np.diag(np.linspace(210, 420, sites))).round(digits)
    separator, mark = style
    lines = [[""] * bool(label) + [header.format(k + 1) for k in range(sites)]] * bool(header)
    for k, row in enumerate(matrix):
        cells = [f"{value:.{digits}f}".replace(".", mark) for value in row]
        parts = {"lower": cells[: k + 1], "upper": cells[k:], "aligned": [""] * k + cells[k:]}
        lines.append([label.format(k + 1)] * bool(label) + parts.get(part, cells))
    file.write_text("\n".join(map(separator.join, lines)))
    problem = load_or_refuse(dimer(system={"hamiltonian": file}))
    assert problem is None or problem.spec["system"]["hamiltonian"] == matrix.tolist()
