"""The AC power flow and its Jacobian, for many states of one network at once.

pandapower supplies the admittances. Its own solver spends tens of milliseconds on each state, which a merit order with
thousands of trials per step cannot afford.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from central.assets.units import Floats
from central.clearing.program import Ints

Complexes = NDArray[np.complex128]

_TOLERANCE_PU = 1e-8
_CHORD_ITERATIONS = 16
_NEWTON_ITERATIONS = 20


@dataclass(frozen=True)
class OperatingPoint:
    """Voltages by bus, with the factorised Jacobian there."""

    voltage_pu: Complexes
    factors: Any


@dataclass(frozen=True, eq=False)
class Circuit:
    """Arrays run over the electrical buses. Powers are feed-in."""

    admittance_pu: Any
    base_kva: float
    held: Ints  # the buses whose voltage a generator holds
    free: Ints  # those whose power is given
    generation_pu: Complexes
    # By the voltage's exponent 0, 1 and 2: the shares of the other active power, and as imaginary parts the reactive.
    dependence: Complexes

    def point(self, voltage_pu: Complexes, feed_in_kva: Complexes) -> OperatingPoint:
        """Raises `RuntimeError` if the Jacobian is singular."""
        entries = self._entries
        magnitude, current = np.abs(voltage_pu), self.admittance_pu @ voltage_pu
        pair = voltage_pu[entries.row] * np.conj(entries.data * voltage_pu[entries.col])
        own = voltage_pu * np.conj(current)
        slope = _by_parts(feed_in_kva / self.base_kva, self.dependence[1] + 2 * self.dependence[2] * magnitude)
        by_angle = np.concatenate([-1j * pair, 1j * own])
        by_magnitude = np.concatenate([pair / magnitude[entries.col], own / magnitude - slope])
        values = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])
        kept, place = self._pattern
        size = len(self._turning) + len(self.free)
        return OperatingPoint(voltage_pu, splu(sparse.csc_matrix((values[kept], place), shape=(size, size))))

    def solve(self, feed_in_kva: Complexes, near: OperatingPoint) -> Complexes:
        """By state and bus: the voltages, or NaN. All share `near`'s Jacobian; the stubborn ones get their own."""
        voltage_pu = np.tile(near.voltage_pu, (len(feed_in_kva), 1))
        unsolved = np.arange(len(feed_in_kva))
        with np.errstate(all="ignore"):
            for _ in range(_CHORD_ITERATIONS):
                mismatch = self._mismatch(voltage_pu[unsolved], feed_in_kva[unsolved])
                is_open = ~(np.abs(mismatch).max(axis=1, initial=0) < _TOLERANCE_PU)
                if not len(unsolved := unsolved[is_open]):
                    break
                voltage_pu[unsolved] = self._moved(voltage_pu[unsolved], -near.factors.solve(mismatch[is_open].T).T)
            for state in unsolved:
                voltage_pu[state] = self._newton(near.voltage_pu, feed_in_kva[state])
        return voltage_pu

    def response_pu(self, point: OperatingPoint, buses: Ints) -> Complexes:
        """By bus and given bus: the change in voltage per kW more feed-in at the latter."""
        voltage_pu, turning = point.voltage_pu, len(self._turning)
        row = self._rows[0][buses]
        pushed = np.zeros((turning + len(self.free), len(buses)))
        share = self.share_at(np.abs(voltage_pu)).real[buses]
        pushed[row[row >= 0], np.flatnonzero(row >= 0)] = share[row >= 0] / self.base_kva
        moved = point.factors.solve(pushed)
        relative = np.zeros((len(voltage_pu), len(buses)), dtype=np.complex128)
        relative[self._turning] = 1j * moved[:turning]
        relative[self.free] += moved[turning:] / np.abs(voltage_pu[self.free, None])
        return relative * voltage_pu[:, None]

    def share_at(self, magnitude_pu: Floats) -> Complexes:
        """How much of its nominal power a bus takes at that voltage."""
        share: Complexes = self.dependence[0] + (self.dependence[1] + self.dependence[2] * magnitude_pu) * magnitude_pu
        return share

    def _newton(self, start_pu: Complexes, feed_in_kva: Complexes) -> Complexes:
        voltage_pu = start_pu[None]
        for _ in range(_NEWTON_ITERATIONS):
            mismatch = self._mismatch(voltage_pu, feed_in_kva[None])[0]
            if np.abs(mismatch).max() < _TOLERANCE_PU:
                return np.asarray(voltage_pu[0])
            if not np.isfinite(mismatch).all():
                break
            try:
                voltage_pu = self._moved(
                    voltage_pu, -self.point(voltage_pu[0], feed_in_kva).factors.solve(mismatch)[None]
                )
            except RuntimeError:
                break
        return np.full_like(start_pu, np.nan)

    def _mismatch(self, voltage_pu: Complexes, feed_in_kva: Complexes) -> Floats:
        given_pu = feed_in_kva / self.base_kva
        if self._depends_on_voltage:
            given_pu = _by_parts(given_pu, self.share_at(np.abs(voltage_pu)))
        surplus = voltage_pu * np.conj(self.admittance_pu @ voltage_pu.T).T - given_pu - self.generation_pu
        return np.concatenate([surplus.real[:, self._turning], surplus.imag[:, self.free]], axis=1)

    def _moved(self, voltage_pu: Complexes, change: Floats) -> Complexes:
        moved, turning = voltage_pu.copy(), len(self._turning)
        moved[:, self._turning] *= np.exp(1j * change[:, :turning])
        moved[:, self.free] *= 1 + change[:, turning:] / np.abs(voltage_pu[:, self.free])
        return moved

    @cached_property
    def _depends_on_voltage(self) -> bool:
        return bool(self.dependence[1:].any())

    @cached_property
    def _turning(self) -> Ints:
        """The buses whose angle is unknown."""
        return np.concatenate([self.held, self.free])

    @cached_property
    def _entries(self) -> Any:
        return self.admittance_pu.tocoo()

    @cached_property
    def _rows(self) -> tuple[Ints, Ints]:
        """By bus: the place of its angle and active power in the Jacobian, then of its magnitude; or -1."""
        active, reactive = np.full((2, len(self.generation_pu)), -1, dtype=np.intp)
        active[self._turning] = np.arange(len(self._turning))
        reactive[self.free] = len(self._turning) + np.arange(len(self.free))
        return active, reactive

    @cached_property
    def _pattern(self) -> tuple[Ints, tuple[Ints, Ints]]:
        buses = np.arange(len(self.generation_pu))
        at, of = np.concatenate([self._entries.row, buses]), np.concatenate([self._entries.col, buses])
        rows = np.concatenate([equation[at] for equation in self._rows for _ in range(2)])
        columns = np.concatenate([unknown[of] for _ in range(2) for unknown in self._rows])
        kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        return kept, (rows[kept], columns[kept])


def _by_parts(power: Complexes, factor: Complexes) -> Complexes:
    return np.asarray(power.real * factor.real + 1j * power.imag * factor.imag, dtype=np.complex128)
