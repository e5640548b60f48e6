import numpy as np
import pytest

from qspec_compiler.errors import QspecWarning, SpecError
from qspec_compiler.spec.load import load_problem

H = [[12400, -87.7, 5.5], [-87.7, 12520, 30.8], [5.5, 30.8, 12200]]
UPPER = "12400.0 -87.7 5.5 12520.0 30.8 12200.0"
VECTORS = [[1, 0, 0], [0.5, 0.8, 0], [0, 0.3, 0.9]]
BY_AXIS = "1.0 0.5 0.0 0.0 0.8 0.3 0.0 0.0 0.9"
MODES = [[85, 0.014], [160, 0.031], [245, 0.012], [410, 0.009], [735, 0.022]]
DENSITY = [[0, 0], [50, 27.01], [100, 34.94], [150, 32.99], [200, 28.96]]


def text(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("title", ["# frequency  Huang-Rhys factor\n", "w S\n"])
def test_vibrations_that_say_so_are_no_spectral_density(read, title):
    with pytest.raises(SpecError, match=r'kind = "vibrations", under which λ = Σ Sω = 28\.95 cm-1'):
        read("file", title + text(MODES))


@pytest.mark.parametrize(
    ("content", "unit"),
    [
        (text(MODES), "cm-1"),
        (MODES, "cm-1"),
        ([[100, 0.1], [200, 0.2]], "cm-1"),
        ([[w / 8065.5, s] for w, s in MODES], "eV"),
        ([[w, 1e-4 * j] for w, j in DENSITY], "cm-1"),
    ],
)
def test_a_density_that_seems_to_hold_huang_rhys_factors_is_warned_of(read, content, unit):
    with pytest.warns(QspecWarning, match='kind = "vibrations"'):
        read("file", content, unit=unit)


@pytest.mark.parametrize("grid", [np.linspace(0.002, 0.2, 30), np.geomspace(0.002, 0.2, 30)])
def test_a_true_density_may_mention_huang_rhys_factors(read, grid):
    rows = np.transpose([grid, 1e-4 * grid / (grid**2 + 0.013**2)]).tolist()
    assert read("file", "# J from Huang-Rhys factors\n" + text(rows), unit="eV") == rows


@pytest.mark.parametrize(
    ("content", "choice"),
    [
        ("# frequency  Huang-Rhys factor\n" + text(MODES), {}),
        (text(zip(*MODES, strict=True)), {}),
        (str(MODES), {}),
        ("S,frequency (cm-1)\n" + text((row[::-1] for row in MODES), ","), {}),
        ("mode w S lambda\n" + text([k, w, s, w * s] for k, (w, s) in enumerate(MODES, 1)), {}),
        (text([k, *row] for k, row in enumerate(MODES, 1)), {"column": [2, 3]}),
    ],
)
def test_vibrations_are_read_in_every_layout(read, content, choice):
    assert read("file", content, kind="vibrations", **choice) == MODES


def test_a_vibration_may_have_its_own_damping(read):
    rows = [[85, 0.014, 5], [160, 0.031]]
    assert read("file", text(rows), kind="vibrations") == rows
    assert read("file", "180 0.1", kind="vibrations") == [[180, 0.1]]


def test_a_density_is_no_list_of_vibrations(read):
    with pytest.warns(QspecWarning, match='kind = "tabulated"'):
        read("file", text(DENSITY[1:]), kind="vibrations")


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([[k, *row] for k, row in enumerate(MODES, 1)], r"only count .* column = \[2, 3\]"),
        ([[w, s, round(w * s, 1)] for w, s in MODES], r"may be λ .* column = \[1, 2\]"),
        ([[85, 0.014], [160]], "line 2 lacks a number"),
    ],
)
def test_vibrations_with_doubtful_columns_are_refused(read, rows, cause):
    with pytest.raises(SpecError, match=cause):
        read("file", text(rows), kind="vibrations")


@pytest.mark.parametrize(
    "row",
    [
        "about 10.5,6.5",
        "about 10.5,0",
        "0,about 0",
        "ca. 10,6.5",
        "~10.5,6.5",
        "w=10.5,6.5",
        "10.5,6.5 or so",
        "10.5,about 6",
    ],
)
def test_a_stray_word_in_the_first_or_last_row_is_named_with_its_line(read, row):
    with pytest.raises(SpecError, match="line 1: "):
        read("file", f"{row}\n" + text(DENSITY[1:], ","))
    with pytest.raises(SpecError, match="line 6: "):
        read("file", text(DENSITY, ",") + row)


def test_a_title_that_could_be_a_row_is_passed_over_with_a_warning(read):
    with pytest.warns(QspecWarning, match="line 1 was passed over"):
        assert read("file", "zero,0\n" + text(DENSITY[1:], ",")) == DENSITY[1:]


@pytest.mark.parametrize("written", [text, list])
@pytest.mark.parametrize(
    ("above", "below", "mean"),
    [
        ((-87.7, 5.5, 30.8), (-87.6, 5.5, 30.9), (-87.65, 5.5, 30.85)),
        ((-88, 6, 31), (-87, 5, 31), (-87.5, 5.5, 31)),
        ((-87.7, 0.551, 30.8), (-87.6, 0.552, 30.8), (-87.65, 0.5515, 30.8)),
        ((-87.699997, 5.5, 30.8), (-87.700005, 5.5, 30.8), (-87.700001, 5.5, 30.8)),
    ],
)
def test_triangles_that_differ_by_rounding_are_averaged(read, written, above, below, mean):
    with pytest.warns(QspecWarning, match="their mean"):
        assert read("hamiltonian", written(with_couplings(above, below))) == with_couplings(
            mean, mean
        )


def with_couplings(above, below):
    return [[12400, *above[:2]], [below[0], 12520, above[2]], [*below[1:], 12200]]


@pytest.mark.parametrize(
    ("above", "below"),
    [
        ((-87.7, 5.5, 30.8), (-87.5, 5.5, 30.8)),
        ((-87.7, 5.5, 30.8), (-87.6, -5.5, 30.8)),
        ((-87.7, 5.5, 30), (-87.7, 5.5, 31)),
        ((1, 2, 3), (2, 2, 3)),
        ((100, 20, 30), (100, 20, 40)),
    ],
)
def test_a_real_asymmetry_is_refused(read, above, below):
    with pytest.raises(SpecError, match="not symmetric"):
        read("hamiltonian", with_couplings(above, below))


@pytest.mark.parametrize("half", [np.triu, np.tril])
@pytest.mark.parametrize(
    ("key", "matrix"),
    [
        ("hamiltonian", H),
        ("couplings", (H - np.diag(np.diag(H))).tolist()),
        ("correlation", [[1, 0.5, 0.2], [0.5, 1, 0.4], [0.2, 0.4, 1]]),
    ],
)
def test_a_triangle_of_zeros_is_mirrored_inline_as_from_a_file(read, half, key, matrix):
    for content in (half(matrix).tolist(), text(half(matrix))):
        with pytest.warns(QspecWarning, match="mirrored"):
            assert read(key, content) == matrix


def test_an_inline_triangle_may_be_ragged_and_hold_parameters(read, dimer):
    assert read("hamiltonian", [row[k:] for k, row in enumerate(H)]) == H
    assert read("couplings", [[1], [2, 3]]) == [[0, 1, 2], [1, 0, 3], [2, 3, 0]]
    spec = dimer(parameters={"J": 0.01}, system={"hamiltonian": [[1.5, "J"], [0, 1.6]]})
    with pytest.warns(QspecWarning, match="mirrored"):
        assert load_problem(spec).spec["system"]["hamiltonian"] == [[1.5, "J"], ["J", 1.6]]


@pytest.mark.parametrize(
    ("content", "choice"),
    [
        (f"0 {UPPER}", {}),
        (UPPER, {}),
        (UPPER.replace(" ", "\n"), {}),
        ("17,12400,-87.7,12520,5.5,30.8,12200", {}),
        (text([np.ravel(H)]), {}),
        ("12400 -87.7 5.5 12520\n30.8 12200", {"packing": "upper"}),
        (f"0 {UPPER.replace('124', '125')}\n1 {UPPER}", {"frame": 1}),
    ],
)
def test_a_packed_matrix_is_unpacked(read, content, choice):
    assert read("hamiltonian", content, **choice) == H


def test_packing_settles_what_the_diagonal_cannot(read):
    relative = "0 200 -87.7 5.5 320 30.8 0"
    upper = [[200, -87.7, 5.5], [-87.7, 320, 30.8], [5.5, 30.8, 0]]
    lower = [[200, -87.7, 320], [-87.7, 5.5, 30.8], [320, 30.8, 0]]
    with pytest.warns(QspecWarning, match="system.offset"):
        assert read("hamiltonian", relative, packing="upper") == upper
        assert read("hamiltonian", relative, packing="lower") == lower
    assert read("couplings", "1 2 3", packing="upper") == [[0, 1, 2], [1, 0, 3], [2, 3, 0]]


@pytest.mark.parametrize("key", ["dipoles", "positions"])
@pytest.mark.parametrize(
    ("content", "choice"),
    [
        (f"0 {BY_AXIS}", {}),
        (BY_AXIS, {"packing": "by-axis"}),
        (text([[0, *np.ravel(VECTORS)]]), {"packing": "by-site"}),
        ("z (Å),y (Å),x (Å),note\n" + text(([*row[::-1], "ok"] for row in VECTORS), ","), {}),
        ("z 0 0 0.9\nx 1 0.5 0\ny 0 0.8 0.3", {}),
        ("3\nA trimer\n" + text(["Mg", *row] for row in VECTORS), {}),
        ("name,E,x,y,z\n" + text((["A", 9, *row] for row in VECTORS), ","), {"column": [*"xyz"]}),
        ("name,E,x,y,z\n" + text((["A", 9, *row] for row in VECTORS), ","), {"column": [3, 4, 5]}),
    ],
)
def test_vectors_are_read_in_every_layout(read, key, content, choice):
    assert read(key, content, **choice) == VECTORS


def test_positions_in_another_unit_are_warned_of(read):
    with pytest.warns(QspecWarning, match="mentions nm, but is read in Å"):
        read("positions", "x (nm),y (nm),z (nm)\n" + text(VECTORS, ","))


@pytest.mark.parametrize(
    ("key", "content", "choice", "cause"),
    [
        ("hamiltonian", "0 200 -87.7 5.5 320 30.8 0", {}, 'packing = "upper"'),
        ("hamiltonian", "12400 12520 12200", {}, "packing = "),
        ("hamiltonian", f"0 {UPPER}\n1 {UPPER}", {}, "frame = 0"),
        ("hamiltonian", f"0 {UPPER}", {"frame": 4}, "no line is the frame 4"),
        ("hamiltonian", f"{UPPER} 1 2", {"packing": "upper"}, "8 numbers give no matrix"),
        ("hamiltonian", UPPER, {"packing": "by-site"}, "upper, lower, full"),
        ("couplings", "1 2 3", {}, "packing = "),
        ("dipoles", BY_AXIS, {}, 'packing = "by-site"'),
        ("dipoles", "A,about 1.5,0,0\nB,0,1,0\nC,0,0,1", {}, '"about 1.5" is not a number'),
        ("positions", "1\n2\n4", {}, "of x, y and z"),
        ("energies", "name,E,mu\nA,12400,1\nB,12520,2", {}, 'column = "E"'),
        ("energies", "A,12400\nB,12520", {"column": 1}, "no one column of numbers is 1"),
    ],
)
def test_a_doubtful_layout_is_refused_with_the_key_that_settles_it(
    read, key, content, choice, cause
):
    with pytest.raises(SpecError) as error:
        read(key, content, **choice)
    assert cause in str(error.value)


@pytest.mark.parametrize("written", [text, list])
@pytest.mark.parametrize(
    "negative",
    [
        [[-w, -j] for w, j in DENSITY[:0:-1]],
        [[-250, -25.2], [-100, -34.9]],
        [[-75, -33], [-25, -16]],
    ],
)
def test_an_odd_density_gives_its_positive_half(read, written, negative):
    assert read("file", written(negative + DENSITY)) == DENSITY


@pytest.mark.parametrize("factor", [1, 0.4, 0, -0.5])
def test_a_table_of_both_signs_that_is_not_odd_may_be_a_power_spectrum(read, factor):
    rows = [[-w, factor * j] for w, j in DENSITY[:0:-1]] + DENSITY
    with pytest.raises(SpecError, match=r'not odd.*C\(ω\).*kind = "power-spectrum"'):
        read("file", text(rows))
    if factor >= 0:
        assert read("file", text(rows), kind="power-spectrum") == rows


@pytest.mark.parametrize("title", ["# w  site_1  site_2\n", "w site_1 site_2\n"])
def test_a_column_is_chosen_by_its_number_or_title(read, title):
    content = title + text([w, 2 * j, j] for w, j in DENSITY)
    with pytest.raises(SpecError, match=r'column = 2 .*"site_1", "site_2"'):
        read("file", content)
    for column in (3, "site_2", [1, 3]):
        assert read("file", content, column=column) == DENSITY
    with pytest.raises(SpecError, match="no one column of numbers is 4; give 1 to 3"):
        read("file", content, column=4)


def test_the_frequencies_are_found_by_their_title(read):
    content = "b,a,w,note\n" + text(([j, 2 * j, w, "ok"] for w, j in DENSITY), ",")
    assert read("file", content, column="b") == DENSITY


def test_a_term_of_a_sum_reads_its_file_by_its_own_kind(dimer, tmp_path):
    (tmp_path / "modes.txt").write_text("0.02 0.03 0.001\n0.09 0.02 0.002")
    term = {"kind": "vibrations", "file": tmp_path / "modes.txt"}
    bath = {"kind": "sum", "temperature": "77 K", "terms": [term]}
    problem = load_problem(dimer(bath=bath, compile={"total_error": 0.05}))
    assert problem.spec["bath"][0]["terms"][0]["file"] == [[0.02, 0.03, 0.001], [0.09, 0.02, 0.002]]


def test_a_correlation_may_be_one_number_in_a_file(read):
    assert read("correlation", "0.5") == 0.5
