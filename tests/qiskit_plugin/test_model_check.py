"""The test of the noise model against a run's syndromes, and the refit."""

import numpy as np
import pytest
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from salem_core import CircuitNoise, Extrapolation, GlobalInversion, Power
from salem_core._shots.refit.reweighting import refitted
from salem_qiskit import Record, SalemEstimator, postprocess
from tests.helpers import steane_noise
from tests.qiskit_plugin.aer import noisy_aer
from tests.qiskit_plugin.circuits import assert_mitigated, memory, qaoa, rotations
from tests.qiskit_plugin.ibm_service import device

pytestmark = pytest.mark.filterwarnings("ignore:.*(approximation|may be biased|does not explain)")

WORSE = {"gates": 1.5, "readout": 1.5, "waiting": 1.5}


def assert_refitted(result, truth):
    assert abs(result.data.evs - truth) < 3.5 * result.data.stds
    assert abs(result.metadata["evs_before_refit"] - truth) > 5 * result.metadata["stds_before_refit"]


@pytest.mark.parametrize(
    "protocol", [None, GlobalInversion(), Extrapolation()], ids=["local", "global", "several runs"]
)
def test_a_device_that_is_worse_than_its_target_is_noticed_and_corrected(protocol):
    estimator = SalemEstimator(device(FakeManilaV2(), **WORSE), "repetition-3", seed=1, protocol=protocol)
    with pytest.warns(UserWarning, match=r"disagree with the noise model.*readout 1\.[456]"):
        result = estimator.run([memory(3)], precision=0.012).result()[0]
    assert_refitted(result, -1)
    assert result.metadata["model_p_value"] < 1e-10


def test_each_source_gets_its_own_scale_also_from_a_saved_record(tmp_path):
    true = {"gates": 1.0, "readout": 0.6, "waiting": 2.0}
    backend = device(FakeManilaV2(), **true)
    pubs, record = SalemEstimator(backend, "repetition-3", seed=1).prepare([memory(3)], precision=0.008)
    record.save(tmp_path / "record")
    samples = SamplerV2(backend).run(pubs).result()
    with pytest.warns(UserWarning, match="disagree"):
        result, loaded = (postprocess(each, samples)[0] for each in (record, Record.load(tmp_path / "record")))
    assert_refitted(result, -1)
    assert loaded.data.evs == result.data.evs
    for source, scale in true.items():
        assert abs(result.metadata["noise_scales"][source] - scale) < 3.5 * result.metadata["noise_scale_stds"][source]
        assert result.metadata["noise_scale_stds"][source] < 0.15


@pytest.mark.parametrize("method", ["inv-inv", "inv-msrej"])
def test_draws_that_were_fed_forward_by_class_are_reweighted_too(method):
    estimator = SalemEstimator(noisy_aer(0.04), "repetition-3", steane_noise(0.025), method, seed=1, threshold=0.1)
    with pytest.warns(UserWarning, match="disagree"):
        result = estimator.run([memory(2)], precision=0.02).result()[0]
    assert_refitted(result, 1)


def test_a_right_model_passes_and_is_left_alone():
    result = SalemEstimator(noisy_aer(0.03), "repetition-3", seed=1).run([memory(2)], precision=0.03).result()[0]
    assert_mitigated(result, 1)
    assert result.metadata["model_p_value"] > 1e-3
    assert (result.metadata["noise_scales"], result.metadata["warnings"]) == ({}, [])
    assert result.metadata["evs_before_refit"] == result.data.evs


def test_a_model_without_noise_cannot_be_refitted_and_says_so():
    estimator = SalemEstimator(noisy_aer(0.03), "repetition-3", CircuitNoise(), seed=1)
    with pytest.warns(UserWarning, match="the result is biased.*no noise that could be scaled"):
        estimator.run([memory(2)], precision=0.03).result()


@pytest.mark.parametrize(
    ("pub", "code", "options"),
    [
        (rotations(), "repetition-3", {"method": "inv-inv"}),
        (rotations(), "repetition-3", {"protocol": Power(0.5)}),
        (qaoa(2, 1), "iceberg", {"control": "none"}),
        (qaoa(4, 1), "iceberg", {"control": "none"}),
    ],
    ids=["by class", "power", "ahead", "series"],
)
def test_reweighted_draws_have_the_mean_of_draws_made_for_the_true_noise(pub, code, options):
    """In each layer, the mean of factor x character(label) is the inverse of that character's fidelity."""

    def means(record, readback):
        draws, found = record._draws[0], []
        for layer in readback.layers:
            labels = draws.labels[:, layer.first_slot]
            cells = np.zeros((draws.instances, 1), dtype=int)
            factors = readback._drawn_factors(layer, cells, cells + layer.first_slot, draws)[:, 0]
            found += [factors * (1 - 2.0 * (np.bitwise_count(labels & mask) & 1)) for mask in (0, 1, 2, 5)]
        # Two draws of the other sign are counted in, for corrections too rare to have been drawn.
        return np.mean(found, axis=1), (np.var(found, axis=1) + 8 / draws.instances) / draws.instances

    stated, true = (
        SalemEstimator(noisy_aer(p), code, seed=1, threshold=0, **options).prepare([pub], precision=0.004)[1]
        for p in (0.004, 0.008)
    )
    scales = dict.fromkeys(("gates", "readout", "reset"), 2.0)
    reweighted = refitted(stated._models[0], stated._readbacks[0], options.get("protocol"), scales)
    (wanted, spread), before, after = (
        means(*each) for each in ((true, true._readbacks[0]), (stated, stated._readbacks[0]), (stated, reweighted))
    )
    assert (abs(after[0] - wanted) <= 4 * np.sqrt(spread + after[1])).all()
    assert (abs(before[0] - wanted) > 8 * np.sqrt(spread + before[1])).any()
