import json
import re
from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

from salem_core import (
    Characterization,
    CircuitNoise,
    Gate,
    Plan,
    characterize,
    encode,
    get_code,
    memory_program,
    simulate,
    transition_tensor,
)
from salem_core._characterization.exact.partition import cluster
from tests.core.stim_reference import Run, encoded, placed
from tests.helpers import steane_noise

NOISE = steane_noise(2e-3)
BELL = [Gate("h", (0,)), Gate("cx", (0, 1)), Gate("rz", (1,), 0.3)]


@pytest.mark.slow
def test_tensor_matches_cycles_sampled_on_stim():
    code, p, shots, rng = get_code("steane"), 0.02, 4000, np.random.default_rng(1)
    two_qubit = [a + b for a in "IXYZ" for b in "IXYZ"][1:]

    def fault(operation):
        rate = {"cx": p, "reset": p / 2, "measure": p / 2}.get(operation.name, 0)
        return None if rng.random() >= rate else two_qubit[rng.integers(15)] if operation.name == "cx" else "X"

    seen, start = Counter(), encoded(code, ["Z"])
    for _ in range(shots):
        simulator = start.copy()
        simulator.x(6)
        syndrome = Run(simulator, code, fault).gadget(code.cycle)
        Run(simulator, code).gadget(code.cycle)
        seen[syndrome, simulator.peek_observable_expectation(placed("ZZZ", code)) == -1] += 1

    def p_value(noise):
        tensor = transition_tensor(code, noise)
        by_pauli = tensor.probabilities[:, 0b111000].sum(axis=1)
        expected = shots * (by_pauli[:, :2] + by_pauli[:, 2:]).ravel()
        observed = np.array([seen[syndrome, flipped] for syndrome in tensor.syndromes for flipped in (False, True)])
        common = expected > 5
        return chisquare(*(np.append(each[common], each[~common].sum()) for each in (observed, expected))).pvalue

    assert p_value(steane_noise(p)) > 1e-3
    assert p_value(steane_noise(0.8 * p)) < 1e-6


@pytest.mark.slow
def test_truncation_leaves_out_exactly_its_missing_probability():
    full, truncated = (transition_tensor("steane", NOISE, max_weight=weight) for weight in (None, 2))
    assert full.missing_probability.max() < 1e-12
    rows = np.searchsorted(full.syndromes, truncated.syndromes)
    assert (truncated.probabilities <= full.probabilities[rows] + 1e-15).all()
    weaker = transition_tensor("steane", steane_noise(2e-4), max_weight=2)
    # Three faults are missing on a clean input, and two where the input error counts as one.
    assert np.log10(truncated.missing_probability[:2] / weaker.missing_probability[:2]) == pytest.approx(
        [3, 2], abs=0.05
    )
    assert transition_tensor("steane", NOISE, max_weight=1).logical_channel([None])[1].error_rate < 1e-15


@pytest.mark.parametrize("history", [1, 2, 4])
def test_time_local_form_is_the_exact_recursion_over_its_history(history):
    characterization = characterize(memory_program(9, noise=NOISE), "extlem", history=history)
    last = characterization._contexts[characterization._context_of_layer[-1]].layer.channels[0, 0]
    _, channel = transition_tensor("steane", NOISE).logical_channel([None] * history)
    assert last == pytest.approx([channel[pauli] for pauli in "IXZY"], rel=1e-9)


@pytest.mark.parametrize("method", ["extlem", "inv-rej", "fine"])
def test_the_number_of_contexts_does_not_grow_with_depth(method):
    shallow, deep = (
        characterize(encode(BELL * depth, "ZZ", noise=NOISE), method, threshold=0.2, history=3) for depth in (5, 500)
    )
    assert len(shallow._contexts) == len(deep._contexts)


@pytest.mark.parametrize("method", ["inv-rej", "inv-inv", "inv-msrej"])
def test_no_threshold_beats_the_default(method):
    program = memory_program(400, noise=NOISE)
    best = Plan(characterize(program, method)).overhead
    others = [Plan(characterize(program, method, threshold=t)).overhead for t in np.linspace(0, 1, 21)]
    assert best <= min(others) * 1.001
    assert best < 0.5 * others[-1]


@pytest.mark.parametrize("program", [memory_program(300, noise=NOISE), encode(BELL * 10, "XZ", noise=NOISE)])
def test_finer_classes_cost_less(program):
    overheads = [Plan(characterize(program, method)).overhead for method in ("fine", "inv-inv", "inv-rej", "extlem")]
    assert overheads == sorted(overheads)


def test_clusters_join_classes_with_equal_channels():
    joint = np.array([[0.5, 0.0], [0.01, 0.09], [0.2, 0.0], [0.02, 0.18]])
    assert cluster(joint, 2).tolist() == [0, 1, 0, 1]


def test_without_noise_nothing_is_paid():
    for method in ("extlem", "inv-rej", "fine"):
        plan = Plan(characterize(encode(BELL, "ZZ", noise=CircuitNoise()), method))
        assert (plan.overhead, plan.blowup_rate) == pytest.approx((1, 0))


class TestFiles:
    program = encode(BELL, "ZZ", noise=NOISE)

    @pytest.fixture
    def path(self, tmp_path):
        characterize(self.program, "inv-inv").save(tmp_path / "bell.salem")
        return tmp_path / "bell.salem"

    def rewrite(self, path, **changes):
        """Without its checksum, as earlier releases wrote it, so that each table is judged by itself."""
        with np.load(path) as archive:
            arrays = {
                **archive,
                "header": np.frombuffer(re.sub(rb', "sha256": "\w+"', b"", archive["header"].tobytes()), np.uint8),
                **changes,
            }
        with path.open("wb") as file:
            np.savez(file, **arrays)

    def test_a_loaded_characterization_gives_the_same_shots(self, path):
        plans = Plan(Characterization.load(path)), Plan(characterize(self.program, "inv-inv"))
        loaded, fresh = (simulate(self.program, plan, 2000, seed=1).estimates() for plan in plans)
        assert loaded == fresh

    def test_another_circuit_or_noise_is_refused(self, path):
        for other in (encode(BELL * 2, "ZZ", noise=NOISE), encode(BELL, "ZZ", noise=steane_noise(1e-3))):
            with pytest.raises(ValueError, match="another circuit"):
                simulate(other, Plan(Characterization.load(path)), 10)

    def test_a_truncated_file_is_refused(self, path):
        path.write_bytes(path.read_bytes()[:-100])
        with pytest.raises(ValueError, match=r"bell\.salem.*not a complete archive"):
            Characterization.load(path)

    def test_a_later_version_asks_for_an_upgrade(self, path):
        header = json.dumps({"format": "salem characterization", "version": 99}).encode()
        self.rewrite(path, header=np.frombuffer(header, np.uint8))
        with pytest.raises(ValueError, match="upgrade"):
            Characterization.load(path)

    def test_pickled_arrays_and_broken_tables_are_refused(self, path):
        self.rewrite(path, context=np.array([99] * 7))
        with pytest.raises(ValueError, match="do not fit"):
            Characterization.load(path)
        self.rewrite(path, context=np.array([{}]))
        with pytest.raises(ValueError, match="pickle"):
            Characterization.load(path)

    def test_a_failed_save_keeps_the_old_file(self, path, monkeypatch):
        def fail(file, **arrays):
            file.write(b"half")
            raise OSError(28, "No space left on device")

        before = path.read_bytes()
        monkeypatch.setattr(np, "savez_compressed", fail)
        with pytest.raises(OSError, match="No space"):
            characterize(self.program, "ec").save(path)
        assert path.read_bytes() == before
        assert list(path.parent.iterdir()) == [path]
