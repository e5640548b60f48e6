"""Holds ρ as the expectations of Pauli words, with a lane for each draw, and applies maps to it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from qspec_ir.arrays import Complexes, Reals
from qspec_ir.operations import pauli_matrix
from qspec_ir.progress import announce_numba

announce_numba()

_COLUMN = -1


class Transfer(NamedTuple):
    """A linear map from some qubits to others, as (out, in) or (out, in, lane).

    An output has `size` values: four Paulis, or two outcomes once it is measured.
    """

    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    matrix: NDArray[Any]
    size: int = 4


class State(NamedTuple):
    """An array with an axis for each of `qubits`, and the lanes last."""

    qubits: tuple[int, ...]
    array: NDArray[Any]

    def ordered(self, qubits: Sequence[int]) -> State:
        """Returns the state with these qubits first."""
        order = (*qubits, *(qubit for qubit in self.qubits if qubit not in qubits))
        return State(order, self.array.transpose(*map(self.qubits.index, order), len(order)))

    def after(self, transfers: Iterable[Transfer]) -> State:
        state = self
        for transfer in transfers:
            state = state._after(transfer)
        return state

    def _after(self, transfer: Transfer) -> State:
        inputs, outputs, matrix, size = transfer
        start = self.qubits.index(inputs[0]) if inputs else 0
        stop = start + len(inputs)
        if self.qubits[start:stop] != inputs:
            return self.ordered(inputs)._after(transfer)
        shape, matrix = self.array.shape, matrix.astype(self.array.dtype, copy=False)
        before = math.prod(shape[:start])
        array = np.ascontiguousarray(self.array).reshape(before, matrix.shape[1], -1)
        if matrix.ndim == 2:
            moved = matrix @ array
        else:
            moved = _lane_by_lane(matrix, array.reshape(before, matrix.shape[1], -1, shape[-1]))
        return State(
            self.qubits[:start] + outputs + self.qubits[stop:],
            moved.reshape(*shape[:start], *[size] * len(outputs), *shape[stop:]),
        )


def of_kraus(kraus: Complexes) -> Reals:
    """Returns the Pauli transfer matrix of a stack of Kraus operators."""
    size = kraus.shape[-1]
    words = _words(size.bit_length() - 1)
    images = (kraus[:, None] @ words @ kraus.conj().swapaxes(1, 2)[:, None]).sum(axis=0)
    return np.asarray(np.einsum("pij,qji->pq", words, images).real / size)


def composed(
    transfers: Sequence[Transfer], inputs: tuple[int, ...], lanes: int = 0, dtype: Any = float
) -> Transfer:
    """Multiplies maps into one from `inputs`. `lanes` is 0 if no map has any."""
    count = 4 ** len(inputs)
    identity = np.eye(count, dtype=dtype).reshape(*[4] * len(inputs), count, 1)
    state = State((*inputs, _COLUMN), identity.repeat(max(lanes, 1), axis=-1)).after(transfers)
    outputs = tuple(sorted(set(state.qubits) - {_COLUMN}))
    array = np.ascontiguousarray(state.ordered(outputs).array)
    matrix = array.reshape(-1, count, lanes) if lanes else array.reshape(-1, count)
    return Transfer(inputs, outputs, matrix, array.shape[0] if outputs else 4)


@cache
def _words(qubits: int) -> Complexes:
    return np.array([pauli_matrix("".join(w)) for w in itertools.product("IXYZ", repeat=qubits)])


@njit(cache=True, fastmath=True, nogil=True)  # type: ignore[untyped-decorator]
def _lane_by_lane(matrix: NDArray[Any], array: NDArray[Any]) -> NDArray[Any]:
    before, inputs, after, lanes = array.shape
    moved = np.zeros((before, matrix.shape[0], after, lanes), dtype=array.dtype)
    for a in range(before):
        for b in range(after):
            for row in range(matrix.shape[0]):
                total = moved[a, row, b]
                # A qubit's four Paulis at a time, which saves three of four stores.
                for k in range(0, inputs, 4):
                    m0, m1 = matrix[row, k], matrix[row, k + 1]
                    m2, m3 = matrix[row, k + 2], matrix[row, k + 3]
                    x0, x1 = array[a, k, b], array[a, k + 1, b]
                    x2, x3 = array[a, k + 2, b], array[a, k + 3, b]
                    for n in range(lanes):
                        total[n] += m0[n] * x0[n] + m1[n] * x1[n] + m2[n] * x2[n] + m3[n] * x3[n]
    return moved
