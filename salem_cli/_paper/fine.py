"""The table of fine-grained blowup rates, and how they depend on the fault paths that are left out."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pymatching

from salem_cli._paper.steane import STEANE_P
from salem_cli._paper.study import Finding, Study, surface_memory
from salem_core import transition_tensor
from salem_core._algebra import Floats, Ints, invert
from salem_core._circuits import paper_noise
from salem_core._decoding import ErrorModel, TableClassifier
from salem_core.analysis import harmonic_overhead
from salem_stim._classifiers import read_dem

# Blowup rates and factors of improvement.
_PAPER = {
    ("surface", "matching"): (2.3, 164),
    ("surface", "ML"): (3.3, 8.2),
    ("Steane", "table"): (2.5, 90.0),
    ("Steane", "ML"): (3.0, 20.1),
}
_SURFACE_P = 1e-3
_NEGLIGIBLE = 1e-13


class Syndromes(NamedTuple):
    """The overhead of the listed syndromes, and the logical errors of two decoders in them."""

    overhead: float
    errors: tuple[float, float]
    missing: float

    @classmethod
    def of(cls, joint: Floats) -> "Syndromes":
        """From P[syndrome, logical error after the decoder]."""
        joint = joint[joint.sum(axis=1) > 0]
        probabilities, total = joint.sum(axis=1), float(joint.sum())
        quasi, singular = invert(joint / probabilities[:, None])
        overheads = np.where(singular, np.inf, np.abs(quasi).sum(axis=1) ** 2)
        errors = float(joint[:, 1:].sum()), total - float(joint.max(axis=1).sum())
        return cls(harmonic_overhead(probabilities / total, overheads), errors, max(1 - total, 0.0))

    def blowup_rate(self, decoder: int, flip: float = 0.5) -> float:
        """What is missing counts as one more syndrome, with a bit flip of this probability."""
        weight = (1 - self.missing) / self.overhead + self.missing * (1 - 2 * flip) ** 2
        return -math.log(weight) / (self.errors[decoder] + self.missing * flip)


def fine_grained(study: Study) -> Iterator[Finding]:
    codes = {"surface": (_surface, 3, "matching"), "Steane": (_steane, 2, "table")}
    flips = np.linspace(0, 1, 101)
    with study.figure("missing-probability", 2, 2) as axes:
        for code, (syndromes, faults, realistic) in codes.items():
            truncated = syndromes(faults)
            exact = None if study.quick and code == "surface" else syndromes(None)
            yield Finding(f"{code}: probability of more than {faults} faults", truncated.missing)
            for index, decoder in enumerate((realistic, "ML")):
                name, (paper_rate, paper_factor) = f"{code}, {decoder} decoder", _PAPER[code, decoder]
                rate, sweep = truncated.blowup_rate(index), [truncated.blowup_rate(index, flip) for flip in flips]
                yield Finding(f"{name}: blowup rate up to {faults} faults", rate, paper=paper_rate)
                yield Finding(f"{name}: its least value over the sweep", min(sweep))
                yield Finding(f"{name}: its greatest value over the sweep", max(sweep))
                yield Finding(f"{name}: saving at 3 expected errors", math.exp(3 * (4 - rate)), paper=paper_factor)
                ax = axes.pop(0)
                ax.plot(flips, sweep, label=f"up to {faults} faults")
                ax.plot(0.5, rate, "o", color="C0")
                if exact:
                    yield Finding(f"{name}: blowup rate to all orders", exact.blowup_rate(index), paper=paper_rate)
                    yield Finding(f"{name}: logical error rate", exact.errors[index])
                    ax.axhline(exact.blowup_rate(index), color="0.3", linestyle=":", label="all orders")
                ax.set(title=name, xlabel="logical error rate of the missing paths", ylabel="fine-grained blowup rate")
                ax.legend()


def _steane(max_faults: int | None) -> Syndromes:
    tensor = transition_tensor("steane", paper_noise(STEANE_P), max_weight=max_faults)
    return Syndromes.of(np.maximum(tensor.probabilities[:, 0].sum(axis=1), 0))


def _surface(max_faults: int | None) -> Syndromes:
    dem = surface_memory(3, _SURFACE_P).detector_error_model(decompose_errors=True)
    model = read_dem(dem)[0]
    syndromes: Ints
    if max_faults is None:
        # All detectors of this circuit are independent, so a row's number is its syndrome.
        joint = TableClassifier(model)._joint
        syndromes = np.flatnonzero(joint[:, 0] + joint[:, 1] > _NEGLIGIBLE)
        joint = joint[syndromes]
    else:
        syndromes, joint = enumerate_faults(model, max_faults)
    events = syndromes.astype("<u8")[:, None].view(np.uint8)[:, : (model.num_detectors + 7) // 8]
    flipped = pymatching.Matching.from_detector_error_model(dem).decode_batch(events, bit_packed_shots=True)
    return Syndromes.of(np.where(flipped, joint[:, ::-1], joint))


def enumerate_faults(model: ErrorModel, max_faults: int) -> tuple[Ints, Floats]:
    """The syndromes of all sets of up to so many errors, as bit masks, and P[syndrome, flip of the observable]."""
    effects = model.detectors @ (2 << np.arange(model.num_detectors)) + model.observables.toarray()[:, 0]
    odds = np.exp(-model.weights)
    levels = [(np.zeros(1, dtype=np.int64), np.array([np.prod(1 - model.probabilities)]))]
    # Sets are ordered by their last error, so those that an error can extend are the first so many.
    earlier = np.ones(model.num_errors, dtype=np.int64)
    for _ in range(max_faults):
        words, masses = levels[-1]
        added = np.repeat(np.arange(model.num_errors), earlier)
        starts = np.cumsum(earlier) - earlier
        extended = np.arange(len(added)) - starts[added]
        levels.append((words[extended] ^ effects[added], masses[extended] * odds[added]))
        earlier = starts
    words, masses = map(np.concatenate, zip(*levels, strict=True))
    syndromes, rows = np.unique(words >> 1, return_inverse=True)
    return syndromes, np.bincount(2 * rows + (words & 1), masses, 2 * len(syndromes)).astype(float).reshape(-1, 2)
