"""Which code a pub runs in: the one that was named, the cheapest, or on a simulator Steane's."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

from salem_core._circuits import AnyCode
from salem_core._doubts import remark
from salem_core._execution import is_foreign
from salem_core._mitigation import exp_or_inf, get_method
from salem_qiskit._devices import warn_user
from salem_qiskit._physical import Terms, expense
from salem_qiskit._planning.backend_engine import BackendEngine
from salem_qiskit._planning.simulator_engine import SimulatorEngine
from salem_qiskit._results import PlannedPub, Setting

AUTO, DEFAULT_CODE = "auto", "steane"

# The smallest first: they are the quickest to try, and win a tie.
_SMALLER, _LARGER = ("iceberg", "repetition-3"), ("surface-3",)
_CANDIDATES = (*_SMALLER, DEFAULT_CODE, *_LARGER)
_SLOW_SECONDS = 120
# A simulator that takes this long for a shot, and for the pub, does not count as able to run the code.
_HOPELESS_SHOT_SECONDS, _HOPELESS_SECONDS = 0.1, 20
_HIGH_OVERHEAD = 20


class Priced(Protocol):
    """What planning needs to know of a device's adapter."""

    terms: Terms
    is_remote: bool


class Planned(NamedTuple):
    """``terms`` are those of the backend, if there is one."""

    pub: PlannedPub
    engine: BackendEngine | SimulatorEngine
    terms: Terms | None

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
        """The logarithm of the QPU time or else of the shots, with ``expense`` in place of the overhead."""
        total = sum(
            count / each.shot_overhead * exp_or_inf(expense(self.engine.plan_of(each)._cost)) * (self._price(each) or 1)
            for each, count in self.pub.shots().items()
        )
        # Rounding lets codes that differ by nothing real tie.
        return round(math.log(total), 3) if total else -math.inf

    @property
    def is_cheap_enough(self) -> bool:
        """Whether even a code without any overhead could not save as much QPU time as one job takes of its own."""
        prices = {each: self._price(each) for each in self.pub.settings}
        savings = sum(n * (1 - 1 / each.shot_overhead) * prices[each] for each, n in self.pub.shots().items())
        return self.terms is not None and all(prices.values()) and savings < self.terms.job_seconds

    def _price(self, setting: Setting) -> float:
        """The seconds of one shot. It is 0 where they are unknown, or where a code is chosen for its few errors."""
        if not (self.terms and self.terms.states_durations and isinstance(self.engine, BackendEngine)):
            return 0.0
        template = self.engine.template_of(setting)
        return self.terms.execution_seconds(template) if get_method(template.options.method).inverts else 0.0


Attempt = Callable[[str | AnyCode], Planned]
"""Plans the pub in a code, or raises a ``ValueError`` that says why it cannot run."""


def plan_in_best_code(named: str | AnyCode | None, attempt: Attempt, device: Priced | None) -> Planned:
    if named == AUTO:
        return _cheapest(attempt, _CANDIDATES, [])
    if device is None:
        return attempt(named or DEFAULT_CODE)
    if named is not None:
        return _named(named, attempt)
    # A simulator that states durations stands for a device, and a rehearsal on it should choose as the device would.
    return _on_device(attempt) if device.is_remote or device.terms.states_durations else _on_simulator(attempt)


def warn_if_slow(planned: Sequence[Planned]) -> None:
    seconds = sum(each.seconds for each in planned)
    if seconds > _SLOW_SECONDS or any(each.is_hopeless for each in planned):
        warn_user(
            f"simulating these pubs on this backend will take about {math.ceil(seconds / 60)} minute(s). Without a "
            "backend, SalemEstimator(noise=CircuitNoise(...)) uses the built-in simulator, which takes seconds; a "
            "smaller code or a larger precision value also helps"
        )


def _named(code: str | AnyCode, attempt: Attempt) -> Planned:
    try:
        return attempt(code)
    except ValueError as error:
        if is_foreign(error):
            raise
        other = next(_working(attempt, (name for name in _CANDIDATES if name != code), []), None)
        if other is None:
            raise
        advice = f'code="{other.pub.code}" works here, at an overhead of {other.pub.overhead:.3g}'
        raise ValueError(f'{error}. {advice}, and code="auto" picks the cheapest') from error


def _on_device(attempt: Attempt) -> Planned:
    """The larger codes take most of the search's time, so they are tried only if they could matter."""
    errors: list[ValueError] = []
    small = _best(list(_working(attempt, _SMALLER, errors)))
    return small if small and small.is_cheap_enough else _cheapest(attempt, (DEFAULT_CODE, *_LARGER), errors, small)


def _on_simulator(attempt: Attempt) -> Planned:
    errors: list[ValueError] = []
    steane = next(_working(attempt, [DEFAULT_CODE], errors), None)
    if steane is not None and not steane.is_hopeless:
        if steane.pub.overhead > _HIGH_OVERHEAD:
            advice = 'code="auto" picks the cheapest code for the circuit and the backend'
            warn_user(f"the default code, steane, has an overhead of {steane.pub.overhead:.3g}: {advice}")
        return steane
    planned = _cheapest(attempt, _SMALLER if steane else _SMALLER + _LARGER, errors, steane)
    if planned is not steane:
        reason = errors[0] if steane is None else f"simulating steane would take about {steane.seconds:.0f} s"
        notice = f'the circuit runs in code="{planned.pub.code}", the cheapest that works, since {reason}'
        planned.pub.doubts.append(remark("substitution", notice))
        warn_user(notice)
    return planned


def _cheapest(
    attempt: Attempt, names: Iterable[str], errors: list[ValueError], known: Planned | None = None
) -> Planned:
    if best := _best([*([known] if known else []), *_working(attempt, names, errors)]):
        return best
    if len(reasons := dict.fromkeys(map(str, errors))) == 1:
        raise errors[0]
    raise ValueError(f"no built-in code can run this circuit here: {'; '.join(reasons)}") from errors[0]


def _best(found: Sequence[Planned]) -> Planned | None:
    if feasible := [each for each in found if not each.is_hopeless]:
        return min(feasible, key=lambda each: each.cost)
    return min(found, key=lambda each: each.seconds, default=None)


def _working(attempt: Attempt, names: Iterable[str], errors: list[ValueError]) -> Iterator[Planned]:
    """Adds to ``errors`` for each code that does not work."""
    for name in names:
        try:
            yield attempt(name)
        except ValueError as error:
            if is_foreign(error):
                raise
            errors.append(error)
