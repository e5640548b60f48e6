import numpy as np
import pytest

from qspec_compiler.errors import QspecWarning, SpecError
from qspec_compiler.spec.load import load_problem

DRUDE = 'bath=[{kind="drude", reorganization=0.004, cutoff=0.01, temperature="300 K"}]'
CUSTOM = "experiment.signal=custom"
POPULATIONS = "experiment.signal=populations & experiment.times=[0, 10]"
FIFTH = f"{CUSTOM} & experiment.phase_matching=[-1,1,-1,1,1] & experiment.t4=0 & experiment.t5=0"
VECTORS = "system.dipoles=[[1,0,0],[0,1,0]]"


@pytest.mark.parametrize(
    ("settings", "key", "words"),
    [
        ("format=2", "format", "upgrade"),
        ("sytem.offset=1", "sytem", 'did you mean "system"'),
        ("dt=1", "dt", "belongs under [compile]"),
        ("bath.widht=1", "bath.1.widht", 'did you mean "width"'),
        ("bath.kind=lorenzian", "bath.1.kind", 'did you mean "lorentzian"'),
        ("bath.3.levels=4", "bath.3.levels", "has 1 item"),
        ("bath.width=-0.1", "bath.1.width", "negative"),
        ("bath.width=50 fs", "bath.1.width", '"0.02 /fs"'),
        ("bath.width=0,1 eV", "bath.1.width", "decimal point"),
        ("bath.width=1 kJ", "bath.1.width", "choose from eV"),
        ("bath.sites=[3]", "bath.1.sites", "from 1 to 2"),
        ("bath.sites=[0]", "bath.1.sites.1", "counting from 1"),
        ("bath.sites=[1, 1]", "bath.1.sites", "twice"),
        ("bath.levels=1", "bath.1.levels", "from 2"),
        ("bath.levels=true", "bath.1.levels", "whole number"),
        ("bath.levels=1000000000", "bath.1.levels", "limit"),
        ('bath=[{kind="memoryless"}]', "bath.1.rate", "missing"),
        ('bath=[{kind="qutip", environment=1}]', "bath.1.environment", "from Python"),
        (f"{DRUDE} & bath.temperature=-3 K", "bath.1.temperature", "negative"),
        (f"{DRUDE} & bath.temperature=300", "bath.1.temperature", '"300 K"'),
        (f"{DRUDE} & bath.lambda=1", "bath.1.lambda", '"reorganization"'),
        ('loss=[{kind="trap", rate=0.1, site=3}]', "loss.1.site", "out of range"),
        ("units={}", "units.energy", "no default"),
        ("units.energy=fs", "units.energy", "no unit of energy"),
        ("units.energy=natural & bath.width=1 eV", "bath.1.width", "natural"),
        ("system.energies=[1.5, nan]", "system.energies.2", "finite"),
        ("system.energies=[1.5]", "system.couplings", "lengths disagree"),
        ("system.energies=[]", "system.energies", "no sites"),
        ("system.couplings=[[0, 0.1], [0.2, 0]]", "system.couplings", "row 1, column 2"),
        ("system.couplings=[[1, 0], [0, 1]]", "system.couplings.1.1", "hamiltonian"),
        ("system.hamiltonian=[[1.5]]", "system.energies", "remove one"),
        ("system.dipoles=[1, 0, 0]", "system.dipoles", "3 dipoles for 2 sites"),
        ("system.dipoles=[1, [0, 0, 1]]", "system.dipoles.2", "mixed"),
        ('system.labels=["a"]', "system.labels", "lengths disagree"),
        ('system.labels=["a", "\\u001b[0m"]', "system.labels.2", "printable"),
        ("experiment.signal=absorbtion", "experiment.signal", 'did you mean "absorption"'),
        ("experiment.t1.step=0", "experiment.t1.step", "positive"),
        ("experiment.t1.stop=1e11", "experiment.t1", "limit"),
        ("experiment.t1.stop=1e5 & experiment.t3.stop=1e5", "experiment", "grid points"),
        ("experiment.t2=[10, 5]", "experiment.t2.2", "ascend"),
        ("experiment.t2=[-10]", "experiment.t2", "negative"),
        ("experiment.t4=[0]", "experiment.t4", "remove it"),
        ("experiment.signal=pump-probe & experiment.t1=[0, 5]", "experiment.t1", "t1 = 0"),
        ('experiment.diagrams=["gbs"]', "experiment.diagrams", 'did you mean "gsb"'),
        ("experiment.polarization=[0, 0, 90, 90]", "experiment.polarization", "as vectors"),
        (f"{VECTORS} & experiment.polarization=[0, 90]", "experiment.polarization", "4 fields"),
        (f"{VECTORS} & {FIFTH}", "experiment", "not at order 5"),
        (CUSTOM, "experiment.diagrams", "needs its diagrams"),
        (f"{CUSTOM} & experiment.diagrams.a=Kd Ku Ku", "experiment.diagrams.a", "cannot emit"),
        (f"{CUSTOM} & experiment.diagrams.a/b=Ku", "experiment.diagrams.a/b", "letter"),
        (f"{FIFTH} & experiment.diagrams.a=Ku", "experiment.diagrams.a", "does not fit"),
        (f"{CUSTOM} & experiment.phase_matching=[1,-1,-1]", "experiment.phase_matching", "reverse"),
        (f"{CUSTOM} & experiment.phase_matching={[1] * 41}", "experiment.phase_matching", "limit"),
        (POPULATIONS, "experiment", "initial_site"),
        (f"{POPULATIONS} & experiment.initial_site=3", "experiment.initial_site", "out of range"),
        (f"{POPULATIONS} & experiment.initial_state=[0, 0]", "experiment.initial_state", "zero"),
        ("compile.dt=0", "compile.dt", "positive"),
        ("compile.dt=1e-11", "compile.dt", "limit"),
        ("compile.recipe=paper & compile.dipoles=collective", "compile.dipoles", "site"),
        ("compile.prune_distance=1 & compile.dipoles=collective", "compile.prune_distance", "site"),
        ("disorder={width=[0.1, 0.1, 0.1], members=2}", "disorder.width", "lengths disagree"),
        ("disorder={width=0.1, members=1e9}", "disorder.members", "limit"),
        ("parameters.pi=1", "parameters.pi", "another"),
        ("parameters.rz=1", "parameters.rz", "another"),
        ("parameters.a;b=1", "parameters.a;b", "letter"),
        ("bath.width=W", "bath.1.width", "[parameters]"),
        ("parameters.G=0 & bath.amplitude=G", "parameters", "nominally zero"),
        ('parameters.J=1 & system.couplings=[[0, "J"], [1, 0]]', "system.couplings", "symmetric"),
        ("parameters.W=1 & experiment.rotating_frame=W", "experiment.rotating_frame", "number"),
    ],
)
def test_a_mistake_is_named_with_its_key(dimer, settings, key, words):
    with pytest.raises(SpecError) as error:
        load_problem(dimer(), settings.split(" & "))
    assert str(error.value).startswith(f"spec: {key}: ")
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.toml", b"", "holds no spec"),
        ("a.toml", b"[bath]\ntemperature = 300 K", "line 2.*in quotes"),
        ("a.toml", "[units]\nenergy = “eV”".encode(), "typographic quotes"),
        ("a.toml", b"a = " + b"[" * 5000, "nesting"),
        ("a.toml", b"a = " + b"9" * 5000, "digits"),
        ("a.toml", b'[system]\nlabels = ["\xe4"]', "system.labels.1: .*UTF-8"),
        ("a.json", b'{"units": 1, "units": 2}', "units: the key is given twice"),
        ("a.json", b'{"units": }', "not valid JSON.*line 1"),
        ("a.json", b"[1]", "holds no spec"),
    ],
    ids=range(9),
)
def test_a_broken_file_is_named(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(SpecError, match=f"{name}: .*{words}"):
        load_problem(tmp_path / name)


@pytest.mark.parametrize(
    "settings",
    [
        {"system.energies": np.ones(2001)},
        {"system.couplings": np.broadcast_to(0.0, (10**6, 10**6))},
        {"experiment.t1": range(10**30)},
        {"system.energies": np.ones(1000), "system.couplings": None, "bath.copies": 64},
    ],
)
def test_what_is_too_large_is_refused(dimer, settings):
    with pytest.raises(SpecError, match="over the limit"):
        load_problem(dimer(), settings)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("system.energies=[12400, 12500]", "12,500 eV is far above"),
        ("units.energy=cm-1", "1.46 cm-1 is far below"),
        ("system.energies=[1.5, 0]", "stray number"),
        ("system.couplings=[[0, 87], [87, 0]]", "87 eV is huge"),
        ("system.dipoles=0", "no signal"),
        ("bath.amplitude=0", "no effect"),
        ("bath.width=100", "bath.1.width: 100 eV"),
        ("parameters.J=1", "nothing uses it"),
        ("experiment.t1.stop=55", "ends at 50"),
        ("compile.prune_below=0.01", "prune_distance"),
    ],
)
def test_the_legal_but_unmeant_gives_a_warning(dimer, setting, words):
    with pytest.warns(QspecWarning, match=words) as caught:
        load_problem(dimer(), [setting])
    assert len(caught) == 1
