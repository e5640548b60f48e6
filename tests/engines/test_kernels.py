"""A second-order step equals its own transpose, so whole runs cannot check a kernel's."""

import numpy as np

from qspec_backends.engines.density.kernels import ModeFactor, ModeKernel, PairKernel, UnitaryKernel


def test_backwards_each_kernel_is_its_transpose():
    rng = np.random.default_rng(0)

    def random(*shape):
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    for kernel in (
        UnitaryKernel([(random(2, 2), random(3, 3))]),
        PairKernel(random(6, 6)),
        ModeKernel(random(6), [ModeFactor(random(2, 4, 4), np.arange(6) % 2)]),
    ):
        forward, backward = (np.eye(24, dtype=complex).reshape(24, 6, 4) for _ in range(2))
        kernel(forward, False, 1)
        kernel(backward, True, 1)
        np.testing.assert_allclose(backward.reshape(24, 24), forward.reshape(24, 24).T, atol=1e-12)
