import io
import pickle

import numpy as np
import pytest

from qspec_compiler.errors import QspecWarning, SpecError
from qspec_compiler.spec.load import load_problem

H = [[12400, -87.7, 5.5], [-87.7, 12520, 30.8], [5.5, 30.8, 12200]]
J = [[0, -87.7, 5.5], [-87.7, 0, 30.8], [5.5, 30.8, 0]]
ENERGIES = [12400, 12520, 12200]
CSV = "12400,-87.7,5.5\n-87.7,12520,30.8\n5.5,30.8,12200\n"


def npy(array, **options):
    file = io.BytesIO()
    np.save(file, array, **options)
    return file.getvalue()


def labelled(labels, text=CSV, separator=","):
    rows = text.replace(",", separator).splitlines()
    return "".join(f"{label}{separator}{row}\n" for label, row in zip(labels, rows, strict=True))


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        CSV.replace(",", "\t"),
        CSV.replace(",", "   "),
        CSV.replace(",", ", "),
        CSV.replace(",", ";"),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", "\t").replace(".", ","),
        CSV.replace(",", " ").replace(".", ","),
        CSV.replace("\n", ",,\r\n\r\n"),
        CSV.replace("\n", "\r"),
        CSV.replace("-", "−"),
        CSV.replace("\n", "  # a row\n"),
        CSV.encode("utf-8-sig"),
        CSV.encode("utf-16"),
        CSV.encode("utf-16-le"),
        ("Kopplungen für FMO\n" + CSV).encode("cp1252"),
        "# 3 sites\n% remark\n! remark\n####\n" + CSV,
        "Table 1\nFMO Hamiltonian, 77 K (cm-1)\n\n" + CSV + "\nSource: a supplement, 2006\n",
        "sep=,\n" + CSV,
        "3\n" + CSV,
        "3 3\n" + CSV.replace(",", " "),
        "A,B,C\n" + CSV,
        "1,2,3\n" + CSV,
        "0,1,2\n" + CSV,
        "Site 1 Site 2 Site 3\n" + CSV.replace(",", " "),
        labelled("ABC"),
        labelled("123"),
        labelled(["", "", ""]),
        labelled(["1,A", "2,B", "3,C"]),
        labelled(["BChl 1", "BChl 2", "BChl 3"]),
        labelled(["BChl 1", "BChl 2", "BChl 3"], separator=" "),
        labelled(['"a, b"', '"c"', '"d"']),
        ",A,B,C\n" + labelled("ABC"),
        ",0,1,2\n" + labelled("012"),
        ",1,2,3\n" + labelled("ABC"),
        "site,1,2,3\n" + labelled("123"),
        "site,1,2,3\n" + labelled("ABC"),
        "  1 2 3\n" + labelled("123", separator=" "),
        "residue,a,b,c\n" + labelled([601, 604, 612]),
        "| A | B | C |\n|---|---|---|\n| 12400 | -87.7 | 5.5 |\n| | 12520 | 30.8 |\n| | | 12200 |",
        "1.24D+04 -8.77d1 5.5D0\n-8.77D+01 1.252D4 30.8\n.55E1 +30.8 12200.\n",
        '"12,400",-87.7,5.5\n-87.7,"12,520",30.8\n5.5,30.8,"12,200"\n',
        "12.400;-87,7;5,5\n-87,7;12.520;30,8\n5,5;30,8;12.200\n",
        "12 400;-87,7;5,5\n-87,7;12\u202f520;30,8\n5,5;30,8;12'200\n",
        "12400\n-87.7,12520\n5.5,30.8,12200\n",
        "12400,,\n-87.7,12520,\n5.5,30.8,12200\n",
        "12400 -87.7 5.5\n12520 30.8\n12200\n",
        "12400,-87.7,5.5\n,12520,30.8\n,,12200\n",
        "12400 -87.7 5.5\n– 12520 30.8\n– – 12200\n",
        "1 12400\n2 -87.7 12520\n3 5.5 30.8 12200\n",
        ",1,2,3\n1,12400,-87.7,5.5\n2,,12520,30.8\n3,,,12200\n",
        npy(np.array(H)),
        npy(np.asfortranarray(H, dtype=">c16")),
    ],
)
def test_every_form_of_a_hamiltonian_equals_the_clean_one(read, content):
    assert read("hamiltonian", content) == H


@pytest.mark.parametrize(
    "content",
    [
        "0 -87.7 5.5\n-87.7 0 30.8\n5.5 30.8 0",
        "0\n-87.7 0\n5.5 30.8 0",
        "-87.7\n5.5 30.8",
        "-87.7 5.5\n30.8",
        ",-87.7,5.5\n,,30.8\n,,",
        "- -87.7 5.5\n-87.7 - 30.8\n5.5 30.8 -",
        "1\n2 -87.7\n3 5.5 30.8",
        ",A,B,C\nA,,-87.7,5.5\nB,,,30.8\nC,,,",
    ],
)
def test_couplings_need_no_diagonal(read, content):
    assert read("couplings", content) == J


@pytest.mark.parametrize("content", ["12400\n12520\n", "12400,\n-87.7,\n"])
def test_a_lone_first_number_is_not_dropped_as_a_header(read, content):
    with pytest.raises(SpecError, match="square matrix"):
        read("hamiltonian", content)


@pytest.mark.parametrize(
    "content",
    [
        "12400\n12520\n12200",
        "12400,12520,12200",
        "E (cm-1)\n12400\n12520\n12200\nmean 12373.3",
        "sep=,\nChlA,12400\nChlB,12520\nPheo,12200",
        "N = 3\n12400\n12520\n12200",
        "1 12400\n2 12520\n3 12200",
        "site,energy\n1,12400\n2,12520\n3,12200",
        ",0\n0,12400\n1,12520\n2,12200",
        "Site 1,12400\nSite 2,12520\nSite 3,12200",
        "Table 2\nA 12400\nB 12520\nC 12200",
        "A;12400,0\nB;12520,0\nC;12200,0",
        "1 2 3\n12400 12520 12200",
        "energy,name\n12400,Chl a\n12520,Chl b\n12200,Pheo",
        "A,１２４００\nB,12520\nC,12200",
        npy(np.array(ENERGIES)),
    ],
)
def test_energies_are_a_row_or_a_column(read, content):
    assert read("energies", content) == ENERGIES


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1 0 0\n0.5 0.8 0.3", [[1, 0, 0], [0.5, 0.8, 0.3]]),
        ("1 0.5\n0 0.8\n0 0.3", [[1, 0, 0], [0.5, 0.8, 0.3]]),
        ("1 1 0 0\n2 0.5 0.8 0.3", [[1, 0, 0], [0.5, 0.8, 0.3]]),
        ("1 2 3\n4 5 6\n7 8 9", [[1, 2, 3], [4, 5, 6], [7, 8, 9]]),
        ("x 1 2 3\ny 4 5 6\nz 7 8 9", [[1, 4, 7], [2, 5, 8], [3, 6, 9]]),
        ("1 -0.6 0.8", [1, -0.6, 0.8]),
        ("1 0.9\n2 -0.6\n3 0.8", [0.9, -0.6, 0.8]),
    ],
)
def test_dipoles_are_read_by_the_number_of_sites(read, content, expected):
    assert read("dipoles", content, sites=len(expected)) == expected


@pytest.mark.parametrize(
    "content",
    [
        "w,J\n0,0\n100,35\n200,29\n400,17.5\n800,9",
        "J,w\n-,-\n0,0\n35,100\n29,200\n17.5,400\n9,800",
        "0 100 200 400 800\n0 35 29 17.5 9",
        ",w,J\n0,0,0\n1,100,35\n2,200,29\n3,400,17.5\n4,800,9",
    ],
)
def test_a_spectral_density_has_two_columns(read, content):
    assert read("file", content) == [[0, 0], [100, 35], [200, 29], [400, 17.5], [800, 9]]


@pytest.mark.parametrize(
    ("key", "content", "cause"),
    [
        ("hamiltonian", "", "no rows of numbers"),
        ("hamiltonian", CSV.replace("12520", "NaN"), 'line 2: "NaN" is not a number'),
        ("hamiltonian", CSV.replace("12520", "#DIV/0!"), 'line 2: "#DIV/0!"'),
        ("hamiltonian", CSV.replace("12400", "124OO"), 'line 1: "124OO"'),
        ("hamiltonian", CSV.replace("12520", ""), "line 2 has an empty cell"),
        ("hamiltonian", CSV.replace(",30.8\n", "\n"), "line 2 has 2 numbers"),
        ("hamiltonian", CSV.replace("12520", "1e999"), "finite"),
        ("hamiltonian", CSV.replace("-87.7", "87.7", 1), "not symmetric"),
        ("hamiltonian", CSV.replace("-", "–").encode("cp1252"), "save the file as UTF-8"),
        ("hamiltonian", CSV.replace("12", "12,"), "thousands"),
        ("hamiltonian", CSV + "\nagain\n" + CSV, "line 5"),
        ("hamiltonian", "0,1,2,3\n" + labelled("123"), "may only count the sites"),
        ("hamiltonian", "12400,-87.7\n-87.7", "cut short"),
        ("hamiltonian", "12.400;-88\n-88;12.520", "ambiguous"),
        ("hamiltonian", b"PK\x03\x04abc", "export it as CSV"),
        ("hamiltonian", npy(np.array([{}]), allow_pickle=True), "pickled"),
        ("hamiltonian", pickle.dumps(H), "this is not text"),
        ("hamiltonian", npy(np.array(H))[:-8], "not as long"),
        ("hamiltonian", npy(np.array(H))[:20], "header is damaged"),
        ("hamiltonian", npy(np.eye(3)).replace(b"(3, 3), }      ", b"(9999, 9999), }"), "limit"),
        ("hamiltonian", npy(np.array(H) * 1j), "complex"),
        ("hamiltonian", npy(np.full((2, 2), np.nan)), "NaN"),
        ("hamiltonian", npy(np.ones((2, 2, 2))), "shape"),
        pytest.param("hamiltonian", "1 " * 600_000, "over the limit", id="long line"),
        ("couplings", CSV, "diagonal is not zero"),
        ("couplings", "0 5\n5 0", "2 rows"),
        ("energies", "12,400\n12,520", "ambiguous"),
        ("energies", "3\n12400\n12520\n12200", "may only count the sites"),
        ("energies", "nan\n12520\n12200", "line 1"),
        ("energies", "#N/A\n12520\n12200", "line 1"),
        ("energies", "12400\n-\n12200", "line 2"),
        ("energies", "12400\n12520\n12200 cm-1", "line 3"),
        ("energies", "12400\n12520\n12200*", "line 3"),
        ("energies", "A,about 12400\nB,12520\nC,12200", "line 1"),
        ("energies", "1.55,eV\n1460,meV", 'line 1: "eV"'),
        ("energies", "site,E\n2,12400\n1,12520", "one row or one column"),
        ("energies", "name,E\nChl a,\nB,12520\nC,12200", "line 2: the number is missing"),
        ("energies", "A,12400\nB,12520\nPheo,", "line 3: the number is missing"),
        ("energies", "A,12400x\nB,12520\nC,12200", "line 1"),
        ("energies", "A,12400\nB,12520\nC,", "line 3"),
        ("energies", "A,\nB,12520\nC,12200", "line 1"),
        ("energies", "A,12400\n,12520\nC,12200", "label"),
        ("energies", "2 12400\n1 12520\n3 12200", "one row or one column"),
        ("dipoles", "0,8\n1,2\n2,1", "ambiguous"),
        ("dipoles", "1 0 0\n0 1 0\n0 0 1\n1 1 0\n0 1 1", "5 rows of 3 numbers for 3 sites"),
        ("dipoles", "site1,site2,site3\n1,0,0\n0,1,1\n0,0,1", "a row a site"),
        ("file", "1 5 6\n2 7 8\n3 9 9", "two columns"),
        ("file", "0 0\n10 -1", "negative spectral density"),
        ("file", "0 0\n30 1\n20 2", "out of order"),
        ("file", "0 0\n10 1\n10 2", "repeats"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_name_and_the_cause(read, key, content, cause):
    with pytest.raises(SpecError, match=rf"{key}[.\d]*: \S*array\.dat: ") as error:
        read(key, content)
    assert cause in str(error.value)


@pytest.mark.parametrize(
    ("key", "content", "expected", "note"),
    [
        ("hamiltonian", npy(np.triu(H)), H, "mirrored"),
        ("hamiltonian", "in meV\n" + CSV, H, "mentions meV"),
        ("energies", "12400,5\n12520,25", [12400.5, 12520.25], "decimal commas"),
    ],
)
def test_a_reading_that_rests_on_a_guess_says_so(read, key, content, expected, note):
    with pytest.warns(QspecWarning, match=note):
        assert read(key, content) == expected


def test_paths_are_relative_to_the_spec(tmp_path):
    (tmp_path / "h.csv").write_text(CSV)
    spec = tmp_path / "spec.toml"
    spec.write_text(
        '[units]\nenergy = "cm-1"\n[system]\nhamiltonian = "h.csv"\n'
        '[experiment]\nsignal = "absorption"\nt1 = [0, 10]\n'
    )
    problem = load_problem(spec)
    (tmp_path / "h.csv").unlink()
    assert load_problem(problem.spec).model == problem.model
    with pytest.raises(
        SpecError, match=r"spec.toml: system.hamiltonian: .*h.csv: there is no such"
    ):
        load_problem(spec)
