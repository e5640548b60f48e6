"""Takes the paper's dimer to spectra on the vendors' local simulators, for docs/samplers.md.

    python benchmarks/one_call.py FOLDER

The jobs are kept in FOLDER, so a run that is stopped goes on where it was.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qspec_compiler

IMAGE = Path(__file__).parents[1] / "docs" / "images" / "one_call.png"
# The simulators take a good part of a second for each draw, so the grids and budgets are small.
ABSORPTION = {"signal": "absorption", "t1": [0, 10, 20, 30, 40, 50], "rotating_frame": 1.505}
REPHASING = {"t1": [0, 10, 20], "t2": [0], "t3": [0, 10, 20]}
RUNS = {
    "absorption": (
        {"experiment": ABSORPTION, "spectrum": {}},
        {"shots": 1024, "shots_per_draw": 16, "mitigate": True},
    ),
    "rephasing": (
        {f"experiment.{delay}": times for delay, times in REPHASING.items()},
        {"shots": 512, "shots_per_draw": 128},
    ),
}


def ibm():
    from qiskit_ibm_runtime import SamplerV2
    from qiskit_ibm_runtime.fake_provider import FakeFez

    sampler = SamplerV2(FakeFez())
    sampler.options.simulator.seed_simulator = 1
    return sampler, None


def google():
    import cirq
    from cirq_google import engine

    machine = engine.create_default_noisy_quantum_virtual_machine(
        "willow_pink", simulator_class=cirq.DensityMatrixSimulator, seed=1
    )
    sampler = machine.get_sampler("willow_pink")
    return sampler, (
        sampler.processor.get_device(),
        engine.load_device_noise_properties("willow_pink"),
    )


def braket():
    from braket.devices import LocalSimulator

    np.random.seed(1)
    return LocalSimulator("braket_dm"), None


VENDORS = {"FakeFez": ibm, "Willow": google, "Braket": braket}


def measured(folder, vendor, signal):
    """Returns the ideal result and the vendor's."""
    overrides, options = RUNS[signal]
    compiled = qspec_compiler.compile("example:dimer_whole_bath", overrides)
    sampler, device = VENDORS[vendor]()
    place = Path(folder, f"{vendor}-{signal}")
    result = compiled.run(place, sampler=sampler, device=device, resume=place.exists(), **options)
    return compiled.run(), result


def distance(result, ideal):
    """The root mean square of the response's error and of its standard error, over its size."""
    parts = abs(result.response - ideal.response), result.stderr
    error, stderr = (np.sqrt(np.mean(part**2)) / abs(ideal.response).max() for part in parts)
    return f"error {error:.3f}, standard error {stderr:.3f}"


def absorption(folder):
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    for axes, vendor in zip(figure.subplots(1, 3, sharey=True), VENDORS, strict=True):
        ideal, result = measured(folder, vendor, "absorption")
        views = {"ideal": (ideal, "black"), "raw": (result.raw, "C1"), "mitigated": (result, "C0")}
        for name, (view, colour) in views.items():
            spectrum = view.spectrum()
            energies, values = spectrum.axes["w1"], spectrum.values.real
            axes.plot(energies, values, color=colour, label=name)
            print(f"  absorption, {name}: the tallest peak is {values.max():.1f}")
            if view is not ideal:
                band = values - spectrum.stderr, values + spectrum.stderr
                axes.fill_between(energies, *band, color=colour, alpha=0.2, linewidth=0)
                print(f"  absorption, {name}: {distance(view, ideal)}")
        axes.set(title=vendor, xlabel="Energy (eV)")
    figure.axes[0].set_ylabel("Absorption")
    figure.axes[0].legend(frameon=False)
    figure.savefig(IMAGE, dpi=110)


def rephasing(folder):
    for vendor in VENDORS:
        ideal, result = measured(folder, vendor, "rephasing")
        print(f"  rephasing, raw: {distance(result, ideal)}")


if __name__ == "__main__":
    absorption(sys.argv[1])
    rephasing(sys.argv[1])
