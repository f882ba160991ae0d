"""From the shots of a record to the Estimator's result."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from qiskit.primitives import PrimitiveResult, SamplerPubResult

from salem_core._doubts import Doubt, remark
from salem_qiskit._results.model_check import check_model
from salem_qiskit._results.pub import primitive_result, with_warnings
from salem_qiskit._results.record import Record
from salem_qiskit._results.shots import Shots


def postprocess(record: Record, results: Iterable[SamplerPubResult | None]) -> PrimitiveResult:
    """The Estimator's result, from the results of the prepared pubs.

    It tests the noise model against the syndromes, and refits the model where they disagree.

    Args:
        record: From ``prepare``, or from ``Record.load``.
        results: In the order of the pubs, with None for one that failed. A value that lacks all its shots is NaN.

    Returns:
        A result with ``data.evs`` and ``data.stds`` for each Estimator pub. The function ``prepare`` makes just one.

    Raises:
        ValueError: If the results are not those of the record's pubs.
        NoEstimateError: If no value has any shots.
        TypeError: If a result is neither a ``SamplerPubResult`` nor None.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit_aer.primitives import SamplerV2
    >>> from salem_core import CircuitNoise
    >>> from salem_qiskit import EncodePass, SalemPass, aer_noise_model, prepare
    >>> noise, physical = CircuitNoise(two_qubit=1e-2), EncodePass("repetition-3")(QuantumCircuit(1))
    >>> pubs, record = prepare(SalemPass(noise, "repetition-3")(physical), "Z", shots=200, seed=1)
    >>> sampler = SamplerV2(seed=1, options={"backend_options": {"noise_model": aer_noise_model(noise)}})
    >>> bool(abs(postprocess(record, sampler.run(pubs).result())[0].data.evs - 1) < 0.1)
    True
    """
    results, shots = list(results), Shots(record)
    if len(results) != len(record._batches):
        raise ValueError(
            f"the record has {len(record._batches)} pubs, but there are {len(results)} results: pass None for each "
            "one that is missing"
        )
    for index, result in enumerate(results):
        if result is not None:
            shots.add(index, record._bits(index, result))
    return with_warnings(result_of(shots, {}))


def result_of(
    shots: Shots, job_of_batch: Mapping[int, str], failures: Sequence[str] = (), doubts: Sequence[Doubt] = ()
) -> PrimitiveResult:
    """``failures`` say why batches are missing, and ``doubts`` are about all pubs."""
    record, stated, unmitigated = shots.record, shots.mitigated(), shots.unmitigated()
    check = check_model(shots, stated)
    pub_of_setting = record._pub_of_setting
    pub_of_batch = [pub_of_setting[batch.setting] for batch in record._batches]
    lost = Counter(pub_of_batch[index] for index in shots.missing)
    results = []
    for number, pub in enumerate(record._pubs):
        own = [index for index, each in enumerate(pub_of_batch) if each == number]
        missing = f"{lost[number]} of {len(own)} sampler pubs are missing, so the result has fewer shots than planned"
        notes = [*check.doubts, *(remark("missing-shots", each) for each in [missing, *failures] if lost[number])]
        result = pub.result(check.tallies, unmitigated, [*notes, *doubts], check.shifted)
        before = pub.values(stated)
        result.metadata.update(
            check.metadata,
            evs_before_refit=before[0],
            stds_before_refit=before[1],
            executions=sum(map(record._executions, own)),
            job_ids=list(dict.fromkeys(job_of_batch[index] for index in own if index in job_of_batch)),
        )
        results.append(result)
    return primitive_result(results)
