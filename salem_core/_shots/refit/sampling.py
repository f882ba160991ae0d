"""The syndromes that a noise model predicts, sampled with the derivatives of their probabilities."""

from collections.abc import Iterator, Sequence

import numpy as np

from salem_core._algebra import Floats, Ints, apply_columns_to_array
from salem_core._characterization import holds
from salem_core._circuits import Check, Condition, Schedule, Segment


class SyndromeSampler:
    """Follows the violated stabilizers of each block through physical faults. Logical errors change no syndrome.

    Attributes:
        scores: [source, shot]: up to a constant, the derivative of the log-probability of the shot's faults by the
            logarithm of the source's scale. So d E[f] / d log(scale) = Cov(f, score), for any f of the syndromes.
    """

    def __init__(self, schedule: Schedule, sources: Sequence[str], shots: int, rng: np.random.Generator) -> None:
        self.scores: Floats = np.zeros((len(sources), shots))
        self._schedule, self._sources, self._shots, self._rng = schedule, list(sources), shots, rng

    def layers(self) -> Iterator[list[Ints]]:
        """For each layer, the syndrome at each port."""
        violated: dict[int, Ints] = {}
        for index, blocks in zip(self._schedule.kind, self._schedule.blocks.tolist(), strict=True):
            kind = self._schedule.kinds[index]
            width = kind.checks[0].coset_bits
            errors: Ints = np.zeros(self._shots, dtype=np.int64)
            for port, block in enumerate(blocks):
                errors |= violated.get(block, 0) << port * width
            errors, syndromes = self._run(kind.gates, errors), []
            for port, check in enumerate(kind.checks):
                syndrome, coset = self._measure(check, errors >> port * width & (1 << width) - 1)
                violated[blocks[port]] = coset & (1 << check.stabilizer_bits) - 1
                syndromes.append(syndrome)
            yield syndromes

    def _measure(self, check: Check, coset: Ints) -> tuple[Ints, Ints]:
        """As ``Check.run``, for all shots and with random faults."""
        record = np.zeros_like(coset)
        for guard, segment in check.stages:
            effect = self._run(segment, coset)
            after, flips = effect & (1 << segment.width) - 1, effect >> segment.width
            if guard != Condition():
                runs = holds(guard, record)
                after, flips = np.where(runs, after, coset), flips * runs
            coset, record = after, record ^ flips
        syndrome = record & len(check.recoveries) - 1
        return syndrome, coset ^ np.array(check.recoveries)[syndrome]

    def _run(self, segment: Segment, errors: Ints) -> Ints:
        effect = np.full(self._shots, segment.offset)
        dirty = np.flatnonzero(errors)
        effect[dirty] ^= apply_columns_to_array(segment.columns, errors[dirty])
        for location, source in zip(segment.faults, segment.sources, strict=True):
            effects, probabilities = zip(*location, strict=True)
            cumulative = np.cumsum(probabilities)
            total = min(float(cumulative[-1]), 1.0)
            if count := self._rng.binomial(self._shots, total):
                struck = self._rng.choice(self._shots, count, replace=False, shuffle=False)
                effect[struck] ^= np.array(effects)[np.searchsorted(cumulative, total * self._rng.random(count))]
                # A location of probability p adds 1 if it fails and -p / (1 - p) if not, which is 1 / (1 - p) less.
                self.scores[self._sources.index(source), struck] += 1 / (1 - total) if total < 1 else 0
        return effect
