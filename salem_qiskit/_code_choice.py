"""Which code a pub runs in: the one that was named, Steane's, or the cheapest."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from salem_core._circuits import AnyCode
from salem_core._doubts import remark
from salem_qiskit._backend_engine import BackendEngine
from salem_qiskit._placement import expense
from salem_qiskit._pub import PlannedPub
from salem_qiskit._simulator_engine import SimulatorEngine

AUTO, DEFAULT_CODE = "auto", "steane"

# The smallest first: they are the quickest to try, and win a tie.
_SMALLER, _LARGER = ("iceberg", "repetition-3"), ("surface-3",)
_CANDIDATES = (*_SMALLER, DEFAULT_CODE, *_LARGER)
_SLOW_SECONDS = 120
# A simulator that takes this long for a shot, and for the pub, does not count as able to run the code.
_HOPELESS_SHOT_SECONDS, _HOPELESS_SECONDS = 0.1, 20
_HIGH_OVERHEAD = 20


class Planned(NamedTuple):
    pub: PlannedPub
    engine: BackendEngine | SimulatorEngine

    @property
    def seconds(self) -> float:
        """What a backend that is a simulator will take."""
        return sum(shots * self.engine.seconds_per_shot(setting) for setting, shots in self.pub.shots().items())

    @property
    def is_hopeless(self) -> bool:
        slowest = max(map(self.engine.seconds_per_shot, self.pub.settings), default=0)
        return slowest > _HOPELESS_SHOT_SECONDS and self.seconds > _HOPELESS_SECONDS

    @property
    def cost(self) -> float:
        """The logarithm of the shots, with ``expense`` in place of the overhead."""
        shots = (
            count / setting.shot_overhead * math.exp(expense(self.engine.plan_of(setting)._cost))
            for setting, count in self.pub.shots().items()
        )
        # Rounding lets codes that differ by nothing real tie.
        return round(math.log1p(sum(shots)), 3)


Attempt = Callable[[str | AnyCode], Planned]
"""Plans the pub in a code, or raises a ``ValueError`` that says why it cannot run."""


def plan_in_best_code(named: str | AnyCode | None, attempt: Attempt, on_backend: bool) -> Planned:
    if named == AUTO:
        return _cheapest(attempt, _CANDIDATES, [])
    if not on_backend:
        return attempt(named or DEFAULT_CODE)
    return _default(attempt) if named is None else _named(named, attempt)


def warn_if_slow(planned: Sequence[Planned]) -> None:
    seconds = sum(each.seconds for each in planned)
    if seconds > _SLOW_SECONDS or any(each.is_hopeless for each in planned):
        warnings.warn(
            f"simulating these pubs on this backend will take about {math.ceil(seconds / 60)} minute(s). Without a "
            "backend, SalemEstimator(noise=CircuitNoise(...)) uses the built-in simulator, which takes seconds; a "
            "smaller code or a larger precision value also helps",
            stacklevel=3,
        )


def _named(code: str | AnyCode, attempt: Attempt) -> Planned:
    try:
        return attempt(code)
    except ValueError as error:
        other = next(_working(attempt, (name for name in _CANDIDATES if name != code), []), None)
        if other is None:
            raise
        advice = f'code="{other.pub.code}" works here, at an overhead of {other.pub.overhead:.3g}'
        raise ValueError(f'{error}. {advice}, and code="auto" picks the cheapest') from error


def _default(attempt: Attempt) -> Planned:
    errors: list[ValueError] = []
    steane = next(_working(attempt, [DEFAULT_CODE], errors), None)
    if steane is not None and not steane.is_hopeless:
        if steane.pub.overhead > _HIGH_OVERHEAD:
            advice = 'code="auto" picks the cheapest code for the circuit and the backend'
            warnings.warn(
                f"the default code, steane, has an overhead of {steane.pub.overhead:.3g}: {advice}", stacklevel=5
            )
        return steane
    planned = _cheapest(attempt, _SMALLER if steane else _SMALLER + _LARGER, errors, steane)
    if planned is not steane:
        reason = errors[0] if steane is None else f"simulating steane would take about {steane.seconds:.0f} s"
        notice = f'the circuit runs in code="{planned.pub.code}", the cheapest that works, since {reason}'
        planned.pub.doubts.append(remark("substitution", notice))
        warnings.warn(notice, stacklevel=5)
    return planned


def _cheapest(
    attempt: Attempt, names: Iterable[str], errors: list[ValueError], known: Planned | None = None
) -> Planned:
    found = [*_working(attempt, names, errors), *([known] if known else [])]
    if not found:
        if len(reasons := dict.fromkeys(map(str, errors))) == 1:
            raise errors[0]
        raise ValueError(f"no built-in code can run this circuit here: {'; '.join(reasons)}") from errors[0]
    feasible = [each for each in found if not each.is_hopeless]
    return min(feasible, key=lambda each: each.cost) if feasible else min(found, key=lambda each: each.seconds)


def _working(attempt: Attempt, names: Iterable[str], errors: list[ValueError]) -> Iterator[Planned]:
    """Adds to ``errors`` for each code that does not work."""
    for name in names:
        try:
            yield attempt(name)
        except ValueError as error:
            errors.append(error)
