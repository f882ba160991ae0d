"""Refusing raw measurements that fit their circuit far better in another order of their bits.

No error model is used. On a bad device another order may fit somewhat better by luck, as when it puts a busy
reading where one detector sees it and not two. So each test asks for more than such luck can give.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import stim

from salem_core._algebra import Bools, Floats, Ints
from salem_core._decoding import hazard, pack, unpack
from salem_stim._inputs.orders import MeasurementRecord, Permutation, orders_of_measurements
from salem_stim._inputs.rows import Packed, Rows, ShotLayout

# The shots that are looked at: at most so many, and so many bits.
_SAMPLED_SHOTS, _SAMPLED_BITS, _FEWEST_SAMPLED = 1 << 14, 1 << 21, 64
# A shot speaks for one order if it has so many events fewer there, which one misread bit seldom gives.
_CLEAR_EVENTS = 3
# So many shots must speak for another order, and so many times as many as for the given one.
_WITNESSES, _MAJORITY = 12, 4
# A detector counts as random above the first rate, and as working below the second. So many shots tell those apart.
_RANDOM_RATE, _SETTLED_RATE, _SHOTS_FOR_RATES = 0.45, 0.3, 300
# The sum of the detectors' hazards must fall by this factor. On simulated devices luck gave up to 2.
_FACTOR = 3.0
# A smaller fall will do if this share of the shots lose so many events, and so many times fewer gain them. Luck gave
# a share of up to 0.03.
_SMALL_FACTOR, _LARGE_SHARE, _MANY_EVENTS, _LARGE_MAJORITY = 1.3, 0.1, 5, 10
# A syndrome is no accident if it is so many times as common as pairs of faults make it, and has this share of the
# quiet shots.
_EXCESS, _SMALLEST_SHARE = 6.0, 0.005
# Of several orders, a less likely one is named only if its hazards are below this share of the other's.
_CLEARLY_LESS = 0.9


@dataclass(frozen=True, eq=False)
class _Events:
    """The detection events of the sample in one order, as [shot, detector]."""

    events: Bools

    @cached_property
    def rates(self) -> Floats:
        return self.events.mean(axis=0)

    @cached_property
    def inverted(self) -> Bools:
        """The detectors that fire in clearly more than half of the shots."""
        return self.rates > max(1 - _RANDOM_RATE, 0.5 + 2 / np.sqrt(len(self.events)))

    @property
    def upright_rates(self) -> Floats:
        return np.minimum(self.rates, 1 - self.rates)

    @property
    def random(self) -> int:
        """The number of detectors that say nothing."""
        return int(np.count_nonzero(self.upright_rates > _RANDOM_RATE))

    @cached_property
    def hazard(self) -> float:
        """The sum over the detectors, each the right way up. Unlike a rate, it is proportional to the noise."""
        return float(hazard(np.minimum(self.upright_rates, _RANDOM_RATE)).sum())

    @cached_property
    def sizes(self) -> Ints:
        return self.events.sum(axis=1)

    @cached_property
    def upright_sizes(self) -> Ints:
        return (self.events ^ self.inverted).sum(axis=1)


def check_order(
    tables: list[Rows],
    layout: ShotLayout,
    circuit: stim.Circuit,
    convert: Callable[..., tuple[Packed, Bools]],
    order: str | None,
) -> None:
    """
    Args:
        tables: The measurements, and then any sweep bits. ``convert`` takes the same shots of each.
        order: That in which a table of counts was read; None for other shots.
    """
    rows = tables[0]
    sampled = draw_sample(min(each.shots for each in tables), rows.repeats, layout.bits)
    sample, *sweeps = (pick_rows(each.batches(int(sampled[-1]) + 1, layout.chunk_shots), sampled) for each in tables)

    def detect(measurements: Packed) -> Bools:
        return unpack(convert(measurements, *sweeps)[0], circuit.num_detectors)

    if found := _better_order(unpack(sample, layout.bits), circuit, rows.registers, detect):
        better, evidence = found
        how = f"if they were written {better.description}" if order is None else "in another order of their bits"
        remedy = better.for_rows() if order is None else better.for_counts(order)
        raise ValueError(
            f"{rows.name}: these shots fit the circuit far better {how}: {evidence}. {remedy}. "
            "If their order is right, give the detection events and observable flips that stim computes from them"
        )


def draw_sample(shots: int, repeats: Ints | None, bits: int) -> Ints:
    """The rows of some shots from all over a run, which may be sorted. The numbers ascend."""
    shots = shots if repeats is None else int(repeats.sum())
    size = min(shots, _SAMPLED_SHOTS, max(_SAMPLED_BITS // bits, _FEWEST_SAMPLED))
    numbers = np.sort(np.random.default_rng(0).choice(shots, size, replace=False))
    return numbers if repeats is None else np.searchsorted(np.cumsum(repeats), numbers, side="right")


def pick_rows(batches: Iterable[Packed], numbers: Ints) -> Packed:
    picked, start = [], 0
    for batch in batches:
        first, last = np.searchsorted(numbers, [start, start + len(batch)])
        picked.append(batch[numbers[first:last] - start])
        start += len(batch)
    return np.concatenate(picked)


def _better_order(
    bits: Bools, circuit: stim.Circuit, registers: tuple[int, ...], detect: Callable[[Packed], Bools]
) -> tuple[Permutation, str] | None:
    """With the evidence for it."""
    given = _Events(detect(pack(bits)))
    if np.count_nonzero(given.sizes >= _CLEAR_EVENTS) < _WITNESSES:
        return None
    best: tuple[Permutation, str] | None = None
    record, least, activity = MeasurementRecord.of(circuit), np.inf, bits.var(axis=0, dtype=np.float32)
    for order in _distinct(orders_of_measurements(record, registers)):
        if _hides_noise(order, record.used, activity):
            continue
        other = _Events(detect(pack(np.ascontiguousarray(bits[:, order.columns]))))
        if other.hazard < _CLEARLY_LESS * least and (evidence := _evidence(given, other)):
            best, least = (order, evidence), other.hazard
    return best


def _distinct(orders: Iterable[Permutation]) -> Iterator[Permutation]:
    seen = set()
    for order in orders:
        if (key := order.columns.tobytes()) not in seen and (np.diff(order.columns) != 1).any():
            seen.add(key)
            yield order


def _hides_noise(order: Permutation, used: Ints, activity: Floats) -> bool:
    """Whether it shows the detectors idle readings that they should ignore, in place of lively ones."""
    read = order.columns[used]
    return bool(activity[np.setdiff1d(used, read)].sum() > 2 * activity[np.setdiff1d(read, used)].sum())


def _evidence(given: _Events, other: _Events) -> str | None:
    if _is_far_quieter(given, other):
        there, here = other.upright_sizes.mean(), given.upright_sizes.mean()
        return f"a shot has {there:.3g} detection events there, and {here:.3g} as it is"
    if _is_upright(given, other):
        return f"{given.inverted.sum()} detectors fire in most shots as they are, and none does there"
    if random := _settled_detectors(given, other):
        return f"{random} detectors fire at random as they are, and none does there"
    if share := _misplaced_codeword(given, other):
        return f"{share:.1%} of the shots fire the same several detectors as they are, and none there"
    return None


def _is_far_quieter(given: _Events, other: _Events) -> bool:
    """In a quantum code, a wrong order makes most detectors random."""
    gains = given.upright_sizes - other.upright_sizes
    if given.hazard > _FACTOR * other.hazard and _outvotes(gains):
        return True
    are_many = np.mean(gains >= _MANY_EVENTS) >= _LARGE_SHARE and _outvotes(gains, _MANY_EVENTS, _LARGE_MAJORITY)
    return bool(are_many and given.hazard > _SMALL_FACTOR * other.hazard)


def _is_upright(given: _Events, other: _Events) -> bool:
    """In a repetition code that stores a 1, a wrong order inverts some detectors and changes little else."""
    is_cured = bool(given.inverted.sum() >= _CLEAR_EVENTS and not other.inverted.any()) and other.random <= given.random
    return is_cured and other.hazard <= _SMALL_FACTOR * given.hazard and _outvotes(given.sizes - other.sizes)


def _settled_detectors(given: _Events, other: _Events) -> int:
    """The random ones, if the other order has none.

    A wrong order that is nearly a symmetry of the circuit spoils only a few, such as those of the first round. A dead
    qubit does the same, but its readings are random in every order.
    """
    is_settled = given.random >= _CLEAR_EVENTS and other.upright_rates.max() < _SETTLED_RATE
    return given.random if is_settled and len(given.events) >= _SHOTS_FOR_RATES else 0


def _outvotes(gains: Ints, margin: int = _CLEAR_EVENTS, majority: int = _MAJORITY) -> bool:
    """``gains`` says for each shot how many events fewer it has in the other order."""
    return bool((gains >= margin).sum() >= max(_WITNESSES, majority * (gains <= -margin).sum()))


def _misplaced_codeword(given: _Events, other: _Events) -> float:
    """The share of the shots with one syndrome s that the other order silences, if faults cannot explain it.

    A repetition code that seldom stores a 1 fits both orders about equally, but a wrong one loses those very shots.
    If s takes two independent faults or more, then P(s) P(0) is at most the sum of P(t) P(s + t) over the other t.
    """
    silenced = (other.sizes == 0) & (given.sizes >= _CLEAR_EVENTS)
    lost = np.count_nonzero((given.sizes == 0) & (other.sizes > 0))
    if silenced.sum() < max(_WITNESSES, _MAJORITY * lost):
        return 0.0
    syndromes = [int.from_bytes(row.tobytes()) for row in pack(given.events)]
    shots = Counter(syndromes)
    ((syndrome, seen),) = Counter(syndromes[shot] for shot in np.flatnonzero(silenced)).most_common(1)
    pairs = sum(count * shots[syndrome ^ each] for each, count in shots.items() if each not in (0, syndrome)) / 2
    is_common = seen >= max(_WITNESSES, _SMALLEST_SHARE * shots[0])
    return seen / len(syndromes) if is_common and seen * shots[0] > _EXCESS * pairs else 0.0
