"""Holding a run's syndromes against its noise model, and the tallies under a model that fits them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from salem_core import NoEstimateError
from salem_core._algebra import Floats
from salem_core._doubts import Doubt, remark
from salem_core._execution import is_foreign
from salem_core._mitigation import OneRun, get_method
from salem_core._shots import SIGNIFICANCE, Moments, NoiseFit, Observed, fit_scales, observed_moments, refitted
from salem_qiskit._results.pub import Tallies
from salem_qiskit._results.shots import Shots

_DISAGREES = "the syndromes disagree with the noise model (p = {:.1g})"


@dataclass(frozen=True)
class ModelCheck:
    """
    Attributes:
        tallies: Under the refitted model, or else under the stated one.
        shifted: The same one standard error away, along each independent direction of the fit.
        scales, scale_errors: By source of noise. Empty without a refit.
    """

    tallies: Tallies
    p_value: float = float("nan")
    shifted: list[Tallies] = field(default_factory=list)
    scales: dict[str, float] = field(default_factory=dict)
    scale_errors: dict[str, float] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)

    @property
    def metadata(self) -> dict[str, Any]:
        return {"model_p_value": self.p_value, "noise_scales": self.scales, "noise_scale_stds": self.scale_errors}


def check_model(shots: Shots, stated: Tallies) -> ModelCheck:
    """``stated`` are the tallies under the model as it was given."""
    record = shots.record
    if record._models and not any(record._models):
        reason = "it is from an earlier release, or its protocol could not be saved"
        return ModelCheck(
            stated,
            doubts=[remark("assumption", f"the noise model was not checked, since the record lacks it: {reason}")],
        )
    if not (runs := _observed(shots)):
        return ModelCheck(stated)
    fit = fit_scales(runs)
    if fit.p_value >= SIGNIFICANCE:
        return ModelCheck(stated, fit.p_value)
    try:
        return _refit(shots, fit)
    except (ValueError, NoEstimateError) as error:
        if is_foreign(error):
            raise
        message = f"{_DISAGREES.format(fit.p_value)}, so the result is biased. The model could not be refitted: {error}"
        return ModelCheck(stated, fit.p_value, doubts=[Doubt("model-mismatch", message)])


def _observed(shots: Shots) -> list[Observed]:
    """For each circuit whose result depends on the model."""
    record, moments = shots.record, dict[int, Moments]()
    for batch, bits, _ in shots.chunks():
        index, model = batch.readback, record._models[batch.readback]
        if model and get_method(model.method).inverts:
            found = observed_moments(record._readbacks[index], bits.reshape(-1, batch.num_clbits))
            moments[index] = moments[index] + found if index in moments else found
    return [
        Observed(model.schedule, record._readbacks[index], moments[index])
        for index, model in enumerate(record._models)
        if model and index in moments
    ]


def _refit(shots: Shots, fit: NoiseFit) -> ModelCheck:
    if fit.log_scales is None or fit.covariance is None:
        raise ValueError("it has no noise that could be scaled; state the device's noise")
    best, scales = fit.log_scales, np.exp(fit.log_scales)
    tallies = _tallies_at(shots, fit, best)
    shifted = [_tallies_at(shots, fit, best + shift) for shift in np.linalg.cholesky(fit.covariance).T]
    errors = scales * np.sqrt(np.diag(fit.covariance))
    listed = ", ".join(f"{name} {s:.2f} +- {e:.2f}" for name, s, e in zip(fit.sources, scales, errors, strict=True))
    message = f"{_DISAGREES.format(fit.p_value)}, so the shots were reweighted with its noise scaled by: {listed}"
    doubts = [remark("model-mismatch", message)]
    if fit.refitted_p_value < SIGNIFICANCE:
        doubts.append(
            Doubt(
                "model-mismatch",
                f"the scaled noise still does not explain the syndromes (p = {fit.refitted_p_value:.1g}), so a bias "
                "may remain that the error bar does not cover: compare evs with evs_before_refit",
            )
        )
    by_source = (dict(zip(fit.sources, each.tolist(), strict=True)) for each in (scales, errors))
    return ModelCheck(tallies, fit.p_value, shifted, next(by_source), next(by_source), doubts)


def _tallies_at(shots: Shots, fit: NoiseFit, log_scales: Floats) -> Tallies:
    record, scales = shots.record, dict(zip(fit.sources, np.exp(log_scales).tolist(), strict=True))
    readbacks = list(record._readbacks)
    for index, run in {(batch.readback, batch.run) for batch in record._batches if batch.mitigated}:
        protocol = OneRun(record._protocol, run) if record._protocol and run is not None else record._protocol
        if model := record._models[index]:
            readbacks[index] = refitted(model, readbacks[index], protocol, scales)
    return shots.mitigated(readbacks)
