"""Sums over weighted shots, and the one estimator that every method and front end uses."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from salem_core._algebra import Floats
from salem_core._doubts import Doubt
from salem_core._execution import NOT_STORED, storable
from salem_core._mitigation.estimate import Estimate, NoEstimateError, exp_or_inf
from salem_core._mitigation.shifts import Shifts

MIN_EFFECTIVE_SHOTS = 50
# The shots that dominate the variance: with fewer, the error bar is itself uncertain by over 15%.
_MIN_VARIANCE_SHOTS = 10
MAX_CHANNEL_ERROR = 0.2
"""Past this relative error, the reciprocal of a measured fidelity is too skewed for an error bar."""
# A bias of this many error bars takes a two-sigma interval's coverage from 95% to 92%.
_TOLERATED_BIAS = 0.5


class ChannelErrors(NamedTuple):
    """What a characterization does to a mitigated observable of size 1. More shots do not lower it.

    Attributes:
        sampling: The standard error from sampled channels.
        bias: The estimated bias of taking blocks as independent.
        is_relative: Whether the outcome is one Pauli after Clifford layers, so that a wrong channel only rescales it.
        history_bias: The estimated bias of computing each channel from a finite history.
    """

    sampling: float = 0.0
    bias: float = 0.0
    is_relative: bool = False
    history_bias: float = 0.0


class Origin(NamedTuple):
    """What a tally is a sum over, as digests. Tallies that differ in any of them estimate different values."""

    programs: str
    methods: str
    observables: str


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Tally:
    """Sums over shots, for one or more observables. Tallies of one experiment merge with ``+`` or ``sum``.

    A shot has a weight w, and for each observable a term y: w times its quasi-probability factor times
    its outcome. The estimate is sum(y) / sum(w), as in the paper's Algorithm 3. Both are products of thousands
    of factors, so each is kept in a unit of its own, of which only the logarithm is stored.

    Attributes:
        shots: All shots, rejected ones included.
        accepted: The shots with a non-zero weight.
        time_saved: The time that stopping shots early has saved, in units of one full shot.
        channel_error: The error that sampled channels give an observable of size 1. More shots do not lower it. In a
            large code it is the worst case, and each error bar has only what the samples can do to that value.

    >>> from salem_core import CircuitNoise, Plan, characterize, memory_program, simulate
    >>> program = memory_program(10, noise=CircuitNoise(two_qubit=1e-3))
    >>> plan = Plan(characterize(program, "extlem"))
    >>> sum(simulate(program, plan, 500, seed=seed) for seed in (1, 2))
    <Tally of 1000 shots, 1000 accepted>
    """

    shots: int
    accepted: int
    time_saved: float
    _bounds: Floats
    _log_units: Floats  # of w, and of y
    _weights: Floats  # sums over draws of w, w^2, m^2, m^4 and 1, where m = |y| for an outcome of 1
    _terms: Floats  # sums of y, y^2 and y w, by observable
    channel_error: float = 0.0
    _origin: Origin | None = field(default=None, metadata=NOT_STORED)
    _errors: ChannelErrors = field(default=ChannelErrors(), metadata=NOT_STORED)
    # If it is known what the channels' error does to each value, this takes the place of ``channel_error``.
    _shifts: Shifts | None = field(default=None, metadata=NOT_STORED)

    @classmethod
    def from_shots(
        cls,
        log_weights: Floats,
        log_factors: Floats,
        outcomes: Floats,
        *,
        bounds: Floats,
        time_saved: float = 0.0,
        counts: Floats | None = None,
        shots_per_draw: int = 1,
    ) -> "Tally":
        """Tallies a batch of shots.

        Args:
            log_weights: For each shot, log w; minus infinity for a rejected shot.
            log_factors: For each shot, the logarithm of the size of its quasi-probability factor.
            outcomes: [shot, observable], times the sign of the factor.
            bounds: For each observable, the largest size that an outcome can have.
            counts: How many shots each row stands for; one by default.
            shots_per_draw: This many consecutive shots share their draws, and so count as one in the error bar.
            time_saved: The time that stopping shots early has saved, in units of one full shot.

        Returns:
            Their sums.

        >>> logs = np.zeros(4)
        >>> Tally.from_shots(logs, logs, np.array([[1], [1], [1], [-1]]), bounds=np.ones(1)).estimates()[0].value
        0.5
        """
        counts = np.ones(len(log_weights)) if counts is None else counts
        kept = (log_weights > -np.inf) & (counts > 0)
        logs = np.where(kept, [log_weights, log_weights + np.where(kept, log_factors, 0)], -np.inf)
        units = logs.max(axis=1, initial=-np.inf)
        w, m = np.exp(logs - np.nan_to_num(units)[:, None])
        y = m[:, None] * outcomes
        w, m, y = (each.reshape(-1, shots_per_draw, *each.shape[1:]).sum(axis=1) for each in (w, m, y))
        n = counts[::shots_per_draw] * kept.reshape(-1, shots_per_draw).any(axis=1)
        weights = (np.stack([w, w**2, m**2, m**4, np.ones(len(w))]) * n).sum(axis=1)
        terms = (np.stack([y, y**2, y * w[:, None]]) * n[:, None]).sum(axis=1)
        shots, accepted = int(counts.sum()), int(counts[kept].sum())
        return cls(shots, accepted, time_saved, np.asarray(bounds, dtype=float), units, weights, terms)

    def __add__(self, other: "Tally") -> "Tally":
        if not isinstance(other, Tally):
            return NotImplemented
        self._check_alike(other)
        units = np.maximum(self._log_units, other._log_units)
        first, second = self._in_units(units), other._in_units(units)
        counts = self.shots + other.shots, self.accepted + other.accepted, self.time_saved + other.time_saved
        sums = first._weights + second._weights, first._terms + second._terms
        error = max(self.channel_error, other.channel_error)
        errors = ChannelErrors._make(map(max, self._errors, other._errors))
        origin, shifts = self._origin or other._origin, self._shifts or other._shifts
        if self._shifts and other._shifts:
            shifts = self._shifts * (self.shots / counts[0]) + other._shifts * (other.shots / counts[0])
        return Tally(*counts, self._bounds, units, *sums, error, origin, errors, shifts)

    def __radd__(self, other: int) -> Self:
        """``sum`` starts from 0."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def _carrying(self, errors: ChannelErrors, shifts: Shifts | None = None) -> Self:
        return replace(self, channel_error=errors.sampling, _errors=errors, _shifts=shifts)

    @property
    def _size(self) -> int:
        """The number of its values."""
        return len(self._bounds)

    def _estimates_shifts(self) -> Shifts | None:
        """One for each of ``estimates()``, for those who add up tallies that share their pools."""
        return self._shifts

    def _check_alike(self, other: "Tally") -> None:
        pairs = zip(Origin._fields, self._origin or (), other._origin or (), strict=False)
        different = [name for name, ours, theirs in pairs if ours != theirs]
        if different or not np.array_equal(self._bounds, other._bounds):
            raise ValueError(
                f"tallies of different {' and '.join(different) or 'observables'} cannot be added: only those of the "
                "same observables, program and method estimate one value"
            )

    def _in_units(self, units: Floats) -> "Tally":
        if not self.accepted:
            return self
        w, y = np.exp(self._log_units - units)
        weights, terms = self._weights * [w, w**2, y**2, y**4, 1], self._terms * [[y], [y**2], [y * w]]
        return replace(self, _log_units=units, _weights=weights, _terms=terms)

    def estimates(self) -> list[Estimate]:
        """The weighted means of the mitigated outcomes.

        Returns:
            One estimate for each observable. Its error bar includes that of the characterization.

        Raises:
            NoEstimateError: If no shot was accepted.
        """
        if not self.accepted:
            raise NoEstimateError(
                f"none of the {self.shots} shots was accepted, so there is no estimate: "
                "take more shots, or raise the threshold"
            )
        values, shot_errors = self._means()
        sizes, stderrs = self._sizes(values), self._stderrs(values, shot_errors)
        doubts = self._shot_doubts(shot_errors)
        log_overhead = math.log((self.shots - self.time_saved) / self._weights[0]) - self._log_units[0]
        return [
            Estimate(
                value=float(value),
                stderr=float(stderr),
                shots=self.shots,
                accepted=self.accepted,
                effective_shots=self._effective_shots,
                observed_overhead=exp_or_inf(log_overhead),
            )._with_doubts([*doubts, *self._channel_doubts(stderr, size)])
            for value, stderr, size in zip(values, stderrs, sizes, strict=True)
        ]

    def _sizes(self, values: Floats) -> Floats:
        return np.abs(values) if self._errors.is_relative else self._bounds

    def _stderrs(self, values: Floats, shot_errors: Floats) -> Floats:
        if self._shifts:
            return np.hypot(shot_errors, self._shifts.stderrs)
        return np.hypot(shot_errors, self.channel_error * self._sizes(values) if self.channel_error else 0)

    @property
    def _effective_shots(self) -> float:
        return float(self._weights[0] ** 2 / self._weights[1])

    def _means(self) -> tuple[Floats, Floats]:
        """For each observable, sum(y) / sum(w), and its standard error from the scatter of y - value w."""
        w, w2, m2, _, draws = self._weights
        y, y2, yw = self._terms
        values, effective = y / w, self._effective_shots
        scatter = np.maximum(y2 - 2 * values * yw + values**2 * w2, 0) * effective / max(effective - 1, 0.5)
        # Shots that all agree do not show that none could differ, so two of opposite outcome are counted in.
        unseen = 8 * self._bounds**2 * m2 / draws
        unit = exp_or_inf(self._log_units[1] - self._log_units[0])
        with np.errstate(invalid="ignore", over="ignore"):
            return values * unit, np.sqrt(scatter + unseen) / w * unit

    def _shot_doubts(self, shot_errors: Floats) -> list[Doubt]:
        _, _, m2, m4, _ = self._weights
        dominant = m2**2 / m4 if m4 else math.inf
        if self._effective_shots < MIN_EFFECTIVE_SHOTS or dominant < _MIN_VARIANCE_SHOTS:
            message = (
                f"only {min(self._effective_shots, dominant):.1f} effective shots carry the estimate, too few for its "
                "error bar to hold: take more shots"
            )
            return [Doubt("few-shots", message)]
        if (shot_errors > self._bounds).any():
            return [Doubt("few-shots", "the error bar is wider than the range of the observable: take more shots")]
        return []

    def _channel_doubts(self, stderr: float, size: float) -> Iterator[Doubt]:
        if self.channel_error > MAX_CHANNEL_ERROR:
            remedy = "give the code more seconds" if self._shifts else "calibrate with more shots"
            yield Doubt("calibration", f"the calibration alone is uncertain by {self.channel_error:.0%}: {remedy}")
        if self._errors.bias * size > _TOLERATED_BIAS * stderr:
            yield Doubt(
                "approximation",
                f"taking the blocks of each gate as independent may leave a bias of about {self._errors.bias:.1g} of "
                "the observable's size, which is not in the error bar: more shots cannot improve on that",
                float(self._errors.bias * size),
            )
        if self._errors.history_bias * size > _TOLERATED_BIAS * stderr:
            yield history_doubt(self._errors.history_bias, size)

    def __repr__(self) -> str:
        return f"<Tally of {self.shots} shots, {self.accepted} accepted>"


def history_doubt(bias: float, size: float) -> Doubt:
    """For an observable of this size."""
    return Doubt(
        "approximation",
        f"computing each layer's channel from a finite history leaves a bias of about {bias:.1g} of the observable's "
        "size, which is not in the error bar: a method with fewer classes converges faster",
        float(bias * size),
    )


def tally_terms(
    log_weights: Floats,
    log_factors: Floats,
    outcomes: Floats,
    coefficients: Floats,
    time_saved: float,
    shots_per_draw: int = 1,
) -> Tally:
    """For sums of Paulis, from outcomes[shot, Pauli] with the factors' signs and coefficients[Pauli, observable].

    ``log_factors`` has one column for all Paulis, or one for each.
    """
    log_factors = np.where(np.isfinite(log_factors), log_factors, 0)
    largest = log_factors.max(axis=1)
    values = outcomes * np.exp(log_factors - largest[:, None]) @ coefficients
    return Tally.from_shots(
        log_weights,
        largest,
        values,
        bounds=np.abs(coefficients).sum(axis=0),
        time_saved=time_saved,
        shots_per_draw=shots_per_draw,
    )


def coefficient_table(observables: Sequence[Mapping[str, float]]) -> tuple[list[str], Floats]:
    """The distinct Paulis, and the coefficients as [Pauli, observable]."""
    paulis = list(dict.fromkeys(pauli for terms in observables for pauli in terms))
    return paulis, np.array([[terms.get(pauli, 0.0) for terms in observables] for pauli in paulis], dtype=float)
