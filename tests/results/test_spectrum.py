import numpy as np
import pytest

from qspec_compiler.errors import SpecError
from qspec_compiler.results.fourier import FrequencyAxis

HBAR = 0.6582119569
CM_PER_EV = 8065.543937
DIMER = {"energies": (1.55, 1.45), "coupling": -0.02}


def scan(stop, step, start=0):
    return {"start": start, "stop": stop, "step": step}


def line(energies, centre=1.5, rate=0.04):
    """∫ dt exp(i(ω − ε)t − Γt/2), in fs."""
    return HBAR / (rate / 2 - 1j * (energies - centre))


def position(spectrum, pick=np.argmax):
    index = np.unravel_index(pick(spectrum.values.real), spectrum.values.shape)
    return [points[k] for points, k in zip(spectrum.axes.values(), index, strict=True)]


def value_at(spectrum, *place):
    axes = spectrum.axes.values()
    return spectrum.values[tuple(abs(a - x).argmin() for a, x in zip(axes, place, strict=True))]


def assert_close(values, expected, share):
    assert abs(values - expected).max() < share * abs(expected).max()


@pytest.mark.parametrize(
    "times",
    [scan(400, 1), (400 * np.linspace(0, 1, 300) ** 1.5).tolist()],
    ids=["even", "uneven"],
)
def test_absorption_is_a_lorentzian_with_no_baseline(run, times):
    spectrum = run("absorption", t1=times, rotating_frame=1.47).spectrum()
    near = abs(spectrum.axes["w1"] - 1.5) < 0.2
    assert spectrum.units == {"w1": "eV"}
    assert_close(spectrum.values[near], line(spectrum.axes["w1"][near]), 2e-3)


def test_the_line_is_as_wide_as_the_dephasing_rate(run):
    spectrum = run("absorption", rate=0.06, spectrum={"padding": 64}).spectrum()
    upper_half = spectrum.axes["w1"][spectrum.values.real > spectrum.values.real.max() / 2]
    assert np.ptp(upper_half) == pytest.approx(0.06, rel=0.02)


def test_a_late_start_keeps_the_phase(run):
    spectrum = run("absorption", t1=scan(400, 1, start=20), rotating_frame=1.47).spectrum()
    energies = spectrum.axes["w1"]
    near = abs(energies - 1.5) < 0.1
    # The first sample stands for the time from 19.5 fs on.
    expected = line(energies) * np.exp(-19.5 / line(energies))
    assert_close(spectrum.values[near], expected[near], 2e-3)


@pytest.mark.parametrize(
    ("signal", "first"),
    [
        ("rephasing", lambda w: line(w).conj()),
        ("nonrephasing", line),
        ("absorptive", lambda w: 2 * line(w).real),
    ],
)
def test_a_lone_site_has_the_textbook_2d_line_shape(run, signal, first):
    spectrum = run(signal, t1=scan(240, 2), t3=scan(300, 3), rotating_frame=1.52).spectrum()
    w1, w3 = spectrum.axes["w1"], spectrum.axes["w3"]
    expected = 2 * np.outer(first(w1), line(w3))
    near = np.ix_(abs(w1 - 1.5) < 0.1, abs(w3 - 1.5) < 0.1)
    assert_close(spectrum.values[:, 0][near], expected[near], 0.01)


@pytest.mark.parametrize("signal", ["rephasing", "nonrephasing"])
@pytest.mark.parametrize(("diagram", "sign"), [("gsb", 1), ("se", 1), ("esa", -1)])
def test_only_excited_state_absorption_is_negative(run, signal, diagram, sign):
    values = run(signal, **DIMER, diagrams=[diagram]).spectrum().values.real
    assert np.sign(values.flat[abs(values).argmax()]) == sign


def test_pump_probe_is_the_absorptive_map_projected(run):
    delays = {"t2": [0, 40], "t3": scan(240, 8), "spectrum": {"padding": 2}}
    probe = run("pump-probe", **DIMER, **delays).spectrum()
    whole = run("absorptive", **DIMER, **delays).spectrum()
    step = np.diff(whole.axes["w1"])[0] / HBAR
    assert list(probe.axes) == ["t1", "t2", "w3"]
    assert_close(whole.values.sum(axis=0) * step / np.pi, probe.values[0], 1e-9)


def test_double_quantum_peaks_at_the_sum_of_the_site_energies(run):
    delays = {"t1": [0], "t2": scan(240, 8), "t3": scan(240, 8), "rotating_frame": 1.53}
    spectrum = run("double-quantum", **DIMER, **delays).spectrum()
    _, two_quanta, _ = position(spectrum, lambda _: abs(spectrum.values).argmax())
    assert list(spectrum.axes) == ["t1", "w2", "w3"]
    assert two_quanta == pytest.approx(3.0, abs=0.003)


def test_fifth_order_transforms_every_coherence(run):
    delays = {"t1": scan(96, 8), "t2": [0, 5, 9], "t3": scan(96, 8), "t4": [0], "t5": scan(96, 8)}
    words = {"bleach": "Bu Bd Ku Kd Ku"}
    spectrum = run("custom", diagrams=words, rotating_frame=1.45, **delays).spectrum()
    assert list(spectrum.axes) == ["w1", "t2", "w3", "t4", "w5"]
    assert position(spectrum)[::2] == pytest.approx([1.5] * 3, abs=0.005)


def test_diagrams_of_different_orders_each_keep_their_band(run):
    delays = {"t1": [0], "t2": scan(240, 8), "t3": [0], **DIMER}
    words = {"echo": "Bu Bd Ku", "double": "Ku Ku Kd"}
    mixed = run("custom", diagrams=words, **delays).spectrum()
    alone = run("custom", diagrams={"double": words["double"]}, **delays).spectrum()
    assert (np.diff(mixed.axes["w2"]) > 0).all()
    assert value_at(mixed, 0, 3.0, 0) == pytest.approx(value_at(alone, 0, 3.0, 0), rel=0.06)
    assert value_at(mixed, 0, 0, 0).real > 0


@pytest.mark.parametrize("frame", [1.4, 1.5, 1.61])
def test_peaks_do_not_move_with_the_rotating_frame(run, frame):
    spectrum = run("rephasing", rotating_frame=frame).spectrum()
    assert position(spectrum) == pytest.approx([1.5, 0, 1.5], abs=0.0011)


def test_shifting_every_site_shifts_the_peaks_equally(run):
    before = run("absorptive", (1.55, 1.45), -0.02).spectrum()
    after = run("absorptive", (1.85, 1.75), -0.02).spectrum()
    assert np.subtract(position(after), position(before)) == pytest.approx([0.3, 0, 0.3], abs=0.002)


def test_one_model_in_two_units_gives_one_answer(run):
    in_ev = run("rephasing", **DIMER, t2=[0, 100], rotating_frame=1.5).spectrum()
    in_cm = run(
        "rephasing",
        [energy * CM_PER_EV for energy in DIMER["energies"]],
        DIMER["coupling"] * CM_PER_EV,
        rate=0.04 * CM_PER_EV,
        t1=scan(0.24, 0.008),
        t2=[0, 0.1],
        t3=scan(0.24, 0.008),
        rotating_frame=1.5 * CM_PER_EV,
        tables={"units": {"energy": "cm-1", "time": "ps"}},
    ).spectrum()
    assert in_cm.units == {"w1": "cm-1", "t2": "ps", "w3": "cm-1"}
    assert in_cm.axes["t2"] == pytest.approx([0, 0.1])
    assert in_cm.axes["w3"] == pytest.approx(in_ev.axes["w3"] * CM_PER_EV)
    assert_close(in_cm.values, in_ev.values, 1e-5)


def test_uncoupled_sites_show_no_cross_peak(run):
    def spectrum(*energies, coupling=0.0):
        return run("absorptive", energies, coupling, t2=[50], rotating_frame=1.5).spectrum()

    pair = spectrum(1.6, 1.4)
    assert_close(pair.values, spectrum(1.6).values + spectrum(1.4).values, 1e-6)
    height = pair.values.real.max()
    assert abs(value_at(pair, 1.6, 50, 1.4).real) < 0.04 * height
    assert abs(value_at(spectrum(1.6, 1.4, coupling=0.04), 1.608, 50, 1.392).real) > 0.1 * height


def test_unequal_grids_keep_their_axes(run):
    spectrum = run("rephasing", t1=scan(120, 12), t3=scan(200, 5), rotating_frame=1.46).spectrum()
    assert spectrum.values.shape == (8 * 11, 1, 8 * 41)
    assert np.diff(spectrum.axes["w1"]) == pytest.approx(2 * np.pi * HBAR / (8 * 11 * 12))
    assert np.diff(spectrum.axes["w3"]) == pytest.approx(2 * np.pi * HBAR / (8 * 41 * 5))
    assert position(spectrum) == pytest.approx([1.5, 0, 1.5], abs=0.002)


@pytest.mark.parametrize("width", [0.05, 0.1])
def test_spectral_diffusion_takes_hbar_over_the_bath_width(run, width):
    bath = {"kind": "lorentzian", "amplitude": 0.03, "width": width, "center": 0, "levels": 5}
    delays = {"t1": scan(160, 10), "t2": [20, 30, 40], "t3": scan(160, 10)}
    result = run("rephasing", diagrams=["gsb"], tables={"bath": [bath]}, **delays)
    spectrum = result.spectrum()
    early, middle, late = (value_at(spectrum, 1.5, t2, 1.5).real for t2 in delays["t2"])
    assert 10 / np.log((early - middle) / (middle - late)) == pytest.approx(HBAR / width, rel=0.05)


@pytest.mark.parametrize("window", ["cosine", "hann", "gaussian"])
def test_a_window_damps_the_ringing_and_keeps_the_area(run, window):
    plain = run("absorption", rate=1e-4).spectrum()
    damped = run("absorption", rate=1e-4, spectrum={"window": window}).spectrum()
    assert plain.values.real.min() < -0.2 * plain.values.real.max()
    assert damped.values.real.min() > -0.08 * damped.values.real.max()
    assert damped.values.real.sum() == pytest.approx(plain.values.real.sum())


@pytest.mark.parametrize(
    ("window", "halfway"),
    [("none", 1), ("cosine", 0.5**0.5), ("hann", 0.5), ("gaussian", np.exp(-(1.5**2) / 2))],
)
def test_each_window_has_its_own_shape(problem, window, halfway):
    presentation = problem("absorption", spectrum={"window": window}).presentation
    weights = FrequencyAxis(np.arange(10.0), [1], presentation, padding=1).weights
    assert weights[[0, 5]] == pytest.approx([0.5, halfway])


def test_padding_only_interpolates(run):
    coarse, fine = (
        run("absorption", t1=scan(152, 8), spectrum={"padding": padding}).spectrum()
        for padding in (1, 4)
    )
    assert fine.axes["w1"][::4] == pytest.approx(coarse.axes["w1"])
    assert fine.values[::4] == pytest.approx(coarse.values)


def test_padding_is_lowered_on_a_large_grid(run):
    spectrum = run("rephasing", t1=scan(299, 1), t3=scan(299, 1), diagrams=["gsb"]).spectrum()
    assert spectrum.values.shape == (900, 1, 900)


def test_two_points_are_not_transformed(run):
    result = run("absorption", t1=[0, 10])
    spectrum = result.spectrum()
    assert list(spectrum.axes) == ["t1"]
    assert spectrum.values == pytest.approx(result.response / 1j)


def test_populations_have_no_spectrum(run):
    with pytest.raises(SpecError, match="populations have no spectrum"):
        run("populations", times=[0, 100], initial_site=1).spectrum()
