"""Measures the error of the dimer's spectrum against its shots, for docs/samplers.md."""

import warnings

import numpy as np

import qspec_compiler

SEEDS = range(8)


def row(label, overrides, total, **options):
    compiled = qspec_compiler.compile("example:dimer", overrides)
    exact = compiled.run().spectrum().values.real
    spectra = (compiled.run(seed=seed, **options).spectrum().values.real for seed in SEEDS)
    errors = np.array([np.sqrt(np.mean((found - exact) ** 2)) for found in spectra]) / exact.max()
    stderr = errors.std(ddof=1) / np.sqrt(len(errors))
    print(f"| {label} | {total / 1e6:.1f} | {errors.mean():.4f} ± {stderr:.4f} |", flush=True)


def main():
    report = qspec_compiler.compile("example:dimer").report
    even = report()["shots"]
    for label, cut in (("Even, plain transform", False), ("Even, noisy tail cut", True)):
        row(label, {"spectrum.cut_tail": cut}, even["total"], shots=even["per_circuit"])
    for error in (0.0095, 0.013, 0.018):
        shots = report(spectrum_error=error)["spectrum_shots"]["total"]
        row(f"`spectrum_error={error}`", {}, shots, spectrum_error=error)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the pseudomodes have too few levels")
    main()
