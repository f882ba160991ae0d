"""The test of a noise model against observed syndromes, and the scales that fit them best.

Both compare the mean features of the run with those of shots sampled from the model. The test is Hotelling's for two
samples. The fit minimizes the same chi-square over the logarithms of the scales, by Gauss-Newton steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from salem_core._algebra import Floats
from salem_core._circuits import SOURCES, Schedule
from salem_core._execution import child_seed, seeded_chunks
from salem_core._shots.device.readback import Readback
from salem_core._shots.refit.features import Moments, features
from salem_core._shots.refit.sampling import SyndromeSampler
from salem_core._shots.refit.scaling import rescaled, sources_in

SIGNIFICANCE = 1e-3
"""A right model fails the test this often."""

# A combination of features counts only if so many events stand behind it that its mean is Gaussian.
_MIN_EVENTS = 20
# Sampling the model adds 1 / 8 to the variance of the comparison, where the limits allow.
_MODEL_SHOTS_PER_SHOT = 8
_FEWEST_MODEL_SHOTS, _MOST_MODEL_SHOTS, _MOST_MODEL_LAYERS = 1 << 15, 1 << 22, 1 << 25
_CHUNK = 1 << 17

# What the syndromes leave open falls back on these widths: of the log of a common scale, and of each source's own.
_COMMON_PRIOR, _OWN_PRIOR = 1.0, 0.5
_MAX_STEP, _MAX_LOG_SCALE, _MAX_STEPS = 0.7, np.log(30), 10
# A step this small leaves a second-order error of about 0.1% in the scales.
_SMALL_STEP = 0.05


class Observed(NamedTuple):
    """The features of all shots of one physical circuit, and the model that they are held against."""

    schedule: Schedule
    readback: Readback
    moments: Moments


@dataclass(frozen=True)
class NoiseFit:
    """
    Attributes:
        p_value: Of the model as it was stated.
        covariance: Of ``log_scales``. Both are None unless the model failed and has noise to rescale.
        refitted_p_value: Of what the scales leave unexplained.
    """

    p_value: float
    sources: Sequence[str] = ()
    log_scales: Floats | None = None
    covariance: Floats | None = None
    refitted_p_value: float = 0.0


class _Comparison(NamedTuple):
    """The residuals r and their slopes J in the log-scales, in units of their errors, over independent directions.

    Attributes:
        spurious: The part of J^T J that is only the noise of sampling J.
    """

    residuals: Floats
    slopes: Floats
    spurious: Floats


def fit_scales(runs: Sequence[Observed]) -> NoiseFit:
    """Tests the model and, only if it fails, fits one scale for each source of noise to all the runs together."""
    present = {source for run in runs for source in sources_in(run.schedule)}
    sources = [source for source in SOURCES if source in present]
    seeds = (child_seed(np.random.SeedSequence(0), step) for step in range(2 * _MAX_STEPS + 1))
    log_scales = np.zeros(len(sources))
    comparison = _compare(runs, sources, log_scales, next(seeds), coarse=False)
    p_value = _p_value(comparison.residuals, 0)
    if p_value >= SIGNIFICANCE or not sources:
        return NoiseFit(p_value)
    prior = np.linalg.inv(_COMMON_PRIOR**2 + _OWN_PRIOR**2 * np.eye(len(sources)))
    step = _step(comparison, log_scales, prior)
    for coarse in (True, False):
        for _ in range(_MAX_STEPS):
            log_scales = np.clip(log_scales + step, -_MAX_LOG_SCALE, _MAX_LOG_SCALE)
            comparison = _compare(runs, sources, log_scales, next(seeds), coarse)
            step = _step(comparison, log_scales, prior)
            if _is_small(step, comparison):
                break
    left = comparison.residuals - comparison.slopes @ step
    # Scales that do not explain the syndromes are less certain than the shots alone suggest: Birge's ratio.
    misfit = max(1.0, left @ left / max(len(left) - len(sources), 1))
    values, vectors = np.linalg.eigh(comparison.slopes.T @ comparison.slopes - comparison.spurious)
    information = vectors * np.maximum(values, 0) @ vectors.T / misfit
    log_scales = np.clip(log_scales + step, -_MAX_LOG_SCALE, _MAX_LOG_SCALE)
    return NoiseFit(p_value, sources, log_scales, np.linalg.inv(information + prior), _p_value(left, len(sources)))


def _p_value(residuals: Floats, fitted: int) -> float:
    return float(chdtrc(len(residuals) - fitted, residuals @ residuals)) if len(residuals) > fitted else 1.0


def _step(comparison: _Comparison, log_scales: Floats, prior: Floats) -> Floats:
    """Minimizes |r - J step|^2 + x^T prior x, where x = log_scales + step."""
    residuals, slopes, _ = comparison
    step = np.linalg.solve(slopes.T @ slopes + prior, slopes.T @ residuals - prior @ log_scales)
    return step * _MAX_STEP / max(np.abs(step).max(), _MAX_STEP)


def _is_small(step: Floats, comparison: _Comparison) -> bool:
    """Whether it is small in itself, or within two errors for each scale."""
    return bool(np.abs(step).max() < _SMALL_STEP or np.sum((comparison.slopes @ step) ** 2) < 4 * len(step))


def _compare(
    runs: Sequence[Observed], sources: Sequence[str], log_scales: Floats, seed: np.random.SeedSequence, coarse: bool
) -> _Comparison:
    scales = dict(zip(sources, np.exp(log_scales).tolist(), strict=True))
    parts = []
    for index, (schedule, readback, observed) in enumerate(runs):
        most = min(_MOST_MODEL_SHOTS, _MOST_MODEL_LAYERS // len(schedule)) // len(runs)
        fewest = _FEWEST_MODEL_SHOTS // len(runs)
        shots = max(fewest if coarse else min(_MODEL_SHOTS_PER_SHOT * observed.shots, most), fewest, 1000)
        predicted = _predicted(rescaled(schedule, scales), readback, sources, shots, child_seed(seed, index))
        parts.append(_whitened(observed, predicted))
    residuals, slopes, spurious = zip(*parts, strict=True)
    return _Comparison(np.concatenate(residuals), np.concatenate(slopes), np.sum(spurious, axis=0))


def _predicted(
    schedule: Schedule, readback: Readback, sources: Sequence[str], shots: int, seed: np.random.SeedSequence
) -> Moments:
    """Of the features and, after them, the scores."""
    parts = []
    for size, chunk_seed in seeded_chunks(shots, _CHUNK, seed):
        sampler = SyndromeSampler(schedule, sources, size, np.random.default_rng(chunk_seed))
        values = features(readback, sampler.layers(), size)
        parts.append(Moments.of(np.concatenate([values, sampler.scores])))
    return sum(parts[1:], parts[0])


def _whitened(observed: Moments, predicted: Moments) -> _Comparison:
    count, joint = len(observed.mean), predicted.covariance
    n, m = observed.shots, predicted.shots
    pooled = (n * observed.covariance + m * joint[:count, :count]) / (n + m)
    variances, directions = np.linalg.eigh(pooled)
    kept = min(n, m) * variances >= _MIN_EVENTS
    whitening = (directions[:, kept] / np.sqrt(variances[kept] * (1 / n + 1 / m))).T
    # Each whitened slope is a covariance of m samples, with a sampling variance of Var(score) n / (n + m).
    spurious = kept.sum() * joint[count:, count:] * n / (n + m)
    difference = observed.mean - predicted.mean[:count]
    return _Comparison(whitening @ difference, whitening @ joint[:count, count:], spurious)
