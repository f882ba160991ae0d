"""Logical channels that were measured on a finite sample, and what their noise does to an estimate.

A cell's channel is (1 - e) I + e sum_P s_P P: an error rate e, and the share s_P of each error. With
sigma_x = sum_P s_P (-1)^(x . P), the fidelity of the character x is f_x = 1 - e + e sigma_x. A bit flip has one error,
so that sigma = -1 and f = 1 - 2e.

A cell of probability p gets the weight W = 1 / norm^2, and its outcomes are divided by f_x. So for a true value of 1,
the estimate is sum(p W f_true / f) / sum(p W). All formulas here expand that in the noise of the measured f.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from salem_core._algebra import AdaptiveInversion, Floats, adaptive_inversion, walsh
from salem_core._channels.layer import ListedChannels, Targets, noiseless

# Below this error rate, 1 - W has fewer correct digits than its first order, 4e.
_FIRST_ORDER_RATE = 1e-8
# The relative step by which a protocol's targets are differentiated.
_STEP = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredChannels(ListedChannels):
    """Pauli channels, with no negated angles, and their uncertainty.

    Attributes:
        rate_covariance: [cell, cell], of the error rates.
        errors_seen: For each cell, the number of errors from which its shares were measured; at least 1.
        unseen: A further variance of the layer's total error rate, for errors of a kind that was never seen.
    """

    rate_covariance: Floats
    errors_seen: Floats
    unseen: float

    @cached_property
    def error_rates(self) -> Floats:
        return self.channels[:, 0, 1:].sum(axis=1)

    @cached_property
    def divisors(self) -> Floats:
        """Noise in f biases W / f in every cell. Dividing by f (1 - bias) instead cancels that, to second order."""
        return self.fidelities * (1 - self._biases)

    @cached_property
    def inversion(self) -> AdaptiveInversion:
        """The weights shrink with the bias, and a cell that is mostly noise is dropped.

        For a bit flip, the weight becomes f^2 - Var f.
        """
        shrinkage = np.minimum(self._biases.max(axis=1), 1)
        weights = self._plain.weights * (1 - shrinkage)
        multipliers = np.divide(1, self.divisors, out=np.zeros_like(self.divisors), where=weights[:, None] > 0)
        quasi = walsh(multipliers) / multipliers.shape[1]
        is_tiny = (self.error_rates < _FIRST_ORDER_RATE) & (weights > 0)
        losses = np.where(is_tiny, 4 * self.error_rates + shrinkage, 1 - weights)
        return AdaptiveInversion(quasi[:, None], weights, 0.0, losses)

    def sampling_error(self, targets: Targets = noiseless) -> float:
        """Of the worst character, relative to the value that the targets leave.

        The targets are the fidelities that a protocol leaves in place of each channel's: all 1, if it inverts them.
        """
        weights, probabilities = self.inversion.weights, self.probabilities.ravel()
        if not probabilities @ weights:
            return math.inf
        masses = (probabilities * self._plain.weights * (weights > 0))[:, None]
        by_weight, by_own_fidelity = self._sensitivities(targets, masses)
        first_order = self._variance_from_rates(by_weight, by_own_fidelity)
        first_order += self._variance_from_shares(by_weight, by_own_fidelity)
        # The divisors cancel the mean of the term in (noise in f)^2. Its variance is twice that mean's square.
        second_order = 2 * ((masses * self._biases) ** 2).sum(axis=0)
        # A missed error changes an outcome by up to 2, and that outcome is multiplied by W / f, whose square is W.
        missed = 4 * weights.max() * self.unseen
        return math.sqrt((first_order + second_order)[1:].max() + missed) / float(probabilities @ weights)

    def slopes(self, targets: Targets = noiseless) -> Floats:
        """[cell, label, character]: how the log of the fidelity that mitigation leaves moves with a measured mass.

        The mass is the probability p of the cell times that of the label a, so df_x = ((-1)^(x . a) - f_x) dmass / p.
        """
        weights, size = self.inversion.weights, self.channels.shape[2]
        probabilities = self.probabilities.ravel()
        masses = (probabilities * self._plain.weights * (weights > 0))[:, None]
        by_weight, by_own_fidelity = self._sensitivities(targets, masses)
        changes = walsh(np.eye(size)) - self.fidelities[:, None]
        log_weights = changes @ self._log_weight_gradient[:, :, None]
        found = by_weight[:, None] * log_weights + by_own_fidelity[:, None] * changes
        return found / np.where(probabilities > 0, probabilities, 1)[:, None, None] / (probabilities @ weights)

    def distribution_errors(self, distribution: Floats, weights: Floats, multipliers: Floats) -> Floats:
        """A change dP of a cell's channel moves the distribution p by -dP * h, where h = q * p and * convolves.

        P is multinomial over n shots, so that has the variance (P * h^2 - (P * h)^2) / n.
        """
        size, rates = len(distribution), self.error_rates
        spectra = multipliers * walsh(distribution[None])
        squares = walsh(walsh((walsh(spectra) / size) ** 2) * self.fidelities) / size
        variances = np.maximum(squares - (walsh(spectra * self.fidelities) / size) ** 2, 0)
        per_shot = self.rate_covariance.diagonal() / np.maximum(rates * (1 - rates), np.finfo(float).tiny)
        masses = self.probabilities.ravel() * weights
        missed = weights.max() * self.unseen * np.abs(distribution).max() ** 2
        return np.sqrt((masses**2 * per_shot) @ variances + missed) / masses.sum()

    @cached_property
    def _plain(self) -> AdaptiveInversion:
        """The inverse that would be right if the channels were exact."""
        return adaptive_inversion(self.probabilities.ravel(), self.channels, self.rejected)

    @cached_property
    def _usable_fidelities(self) -> Floats:
        """With 1 in the cells that have no inverse, so that it can be divided by."""
        return np.where(self._plain.weights[:, None] > 0, self.fidelities, 1)

    @cached_property
    def _shares(self) -> Floats:
        """A cell that never fails has all errors equally."""
        errors = np.where(self.error_rates[:, None] > 0, self.channels[:, 0], 1)
        errors[:, 0] = 0
        return errors / errors.sum(axis=1, keepdims=True)

    @cached_property
    def _sigmas(self) -> Floats:
        return walsh(self._shares)

    @cached_property
    def _log_weight_gradient(self) -> Floats:
        """d log W / d f_x = 2 S_x / (norm f_x^2), where S is the normalized Walsh transform of the inverse's signs."""
        signs = np.sign(self._plain.quasi[:, 0])
        reciprocal_norms = np.sqrt(self._plain.weights)[:, None]
        return 2 * walsh(signs) / signs.shape[1] * reciprocal_norms / self._usable_fidelities**2

    @cached_property
    def _log_weight_by_rate(self) -> Floats:
        """d log W / de, since df_x / de = sigma_x - 1."""
        return ((self._sigmas - 1) * self._log_weight_gradient).sum(axis=1, keepdims=True)

    @cached_property
    def _share_moments(self) -> tuple[Floats, Floats]:
        """What the multinomial noise of the shares adds to Var f_x, and to Cov(f_x, log W)."""
        scale = (self.error_rates**2 / self.errors_seen)[:, None]
        by_error = walsh(self._log_weight_gradient)
        mean = (self._shares * by_error).sum(axis=1, keepdims=True)
        return scale * (1 - self._sigmas**2), scale * walsh(self._shares * (by_error - mean))

    @cached_property
    def _biases(self) -> Floats:
        """[cell, character]: Cov(W / f, f) / W = Cov(f, log W) / f - Var f / f^2. A bit flip has Var f / f^2."""
        rate_variances, by_rate = self.rate_covariance.diagonal()[:, None], self._sigmas - 1
        share_variances, share_covariances = self._share_moments
        variances = rate_variances * by_rate**2 + share_variances
        covariances = rate_variances * by_rate * self._log_weight_by_rate + share_covariances
        return covariances / self._usable_fidelities - variances / self._usable_fidelities**2

    def _sensitivities(self, targets: Targets, masses: Floats) -> tuple[Floats, Floats]:
        """[cell, character]: how the estimate moves with a cell's log W, and with that character's own fidelity.

        With targets T, the estimate is sum(p W T(f) f_true / f) / sum(p W). Both derivatives are given times
        sum(p W), and relative to the value that is left.
        """
        fidelities = self._usable_fidelities
        lower, left, higher = (_scaled_targets(targets, fidelities, scale) for scale in (1 - _STEP, 1, 1 + _STEP))
        value = (masses * left).sum(axis=0) / masses.sum()
        per_value = np.divide(masses, value, out=np.zeros_like(left), where=value != 0)
        return per_value * (left - value), per_value * ((higher - lower) / (2 * _STEP) - left) / fidelities

    def _variance_from_rates(self, by_weight: Floats, by_own_fidelity: Floats) -> Floats:
        by_rate = by_weight * self._log_weight_by_rate + by_own_fidelity * (self._sigmas - 1)
        return (by_rate * (self.rate_covariance @ by_rate)).sum(axis=0)

    def _variance_from_shares(self, by_weight: Floats, by_own_fidelity: Floats) -> Floats:
        variances, covariances = self._share_moments
        weight_variances = (covariances * self._log_weight_gradient).sum(axis=1, keepdims=True)
        terms = by_weight**2 * weight_variances + 2 * by_weight * by_own_fidelity * covariances
        return (terms + by_own_fidelity**2 * variances).sum(axis=0)


def _scaled_targets(targets: Targets, fidelities: Floats, scale: float) -> Floats:
    """The targets of fidelities that are all multiplied by ``scale``, apart from the identity's."""
    scaled = fidelities * scale
    scaled[:, 0] = 1
    return targets(scaled)
