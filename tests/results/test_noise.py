from dataclasses import replace

import numpy as np
import pytest

from qspec_backends.estimates import Estimates
from qspec_compiler.physics.model import Disorder
from qspec_compiler.results.noise_cutoff import above_noise
from qspec_compiler.results.result import build_result

LONG = {"start": 0, "stop": 1600, "step": 8}
TIMES = np.arange(200.0)


def kept_length(signal, stderr):
    return above_noise(signal.astype(complex), np.full(signal.shape, stderr**2), [0]).sum()


def test_the_cut_falls_where_the_signal_meets_the_noise():
    real, imag = np.random.default_rng(1).normal(size=(2, 50, len(TIMES))) * 0.02 / np.sqrt(2)
    lengths = [kept_length(np.exp(-TIMES / 20) + noise, 0.02) for noise in real + 1j * imag]
    assert np.median(lengths) == pytest.approx(20 * np.log(1 / 0.02), abs=4)


def test_the_node_of_a_beat_is_not_the_tail():
    assert kept_length(np.cos(np.pi * TIMES / 40) * np.exp(-TIMES / 40), 0.02) > 120


def test_a_stray_sample_does_not_keep_the_tail():
    signal = np.where(TIMES < 30, 1.0, 0.0)
    signal[150] = 0.08
    assert kept_length(signal, 0.02) == 30


def test_pure_noise_is_not_hidden():
    assert kept_length(np.full(20, 0.01), 0.02) == 20


def test_each_delay_has_its_own_cut_and_all_waiting_times_share_it():
    samples = np.zeros((10, 2, 12), dtype=complex)
    samples[:4, 0, :7] = samples[:2, 1, :2] = 1
    expected = np.zeros(samples.shape, dtype=bool)
    expected[:4, :, :7] = True
    assert (above_noise(samples, np.full(samples.shape, 0.01), [0, 2]) == expected).all()


def test_cutting_the_tail_brings_the_spectrum_closer(run):
    exact = run("absorption", t1=LONG).spectrum()
    cut, whole = (
        run("absorption", t1=LONG, noise=0.02, spectrum={"cut_tail": flag}).spectrum()
        for flag in (True, False)
    )
    assert exact.stderr is None
    errors = [np.linalg.norm(spectrum.values - exact.values) for spectrum in (cut, whole)]
    assert errors[0] < errors[1] / 2


def test_the_standard_error_of_a_spectrum_is_its_spread(run):
    settings = {"spectrum": {"cut_tail": False, "window": "hann"}}
    exact = run("absorptive", **settings).spectrum()
    sampled = run("absorptive", noise=0.05, **settings).spectrum()
    assert np.std((sampled.values - exact.values).real / sampled.stderr) == pytest.approx(
        1, abs=0.1
    )


def test_an_ensemble_keeps_its_joint_error_and_claims_none_for_the_spectrum(problem):
    posed = replace(problem("rephasing", (1.5, 1.6)), disorder=Disorder((0.1, 0.1), members=4))
    shape = (3, *posed.experiment.shape, 1)
    estimates = Estimates(np.ones(shape, complex), np.full(shape, 0.04), np.full(shape[1:], 0.01))
    result = build_result(posed, estimates, dt=1.0, engine="builtin")
    assert result.stderr == pytest.approx(np.full(posed.experiment.shape, 0.1))
    assert result.spectrum().stderr is None


def test_the_error_of_a_spectrum_from_shared_draws_is_that_of_their_spectra(problem):
    posed = problem("absorption", spectrum={"cut_tail": False})
    times, count = np.array(posed.experiment.axes[0].times), 6
    energies = np.random.default_rng(0).normal(2.28, 0.02, count)
    draws = 1j * np.exp(-1j * np.outer(energies, times))[:, None, :, None]

    def spectrum(estimates):
        return build_result(posed, estimates, dt=1.0, engine="builtin").spectrum()

    deviations = (draws - draws.mean(axis=0)) / np.sqrt(count * (count - 1))
    variance = (abs(deviations) ** 2).sum(axis=0)
    found = spectrum(Estimates(draws.mean(axis=0), variance, variance[0], deviations=deviations))
    each = [spectrum(Estimates(draw)).values.real for draw in draws]
    assert found.stderr == pytest.approx(np.std(each, axis=0, ddof=1) / np.sqrt(count))
