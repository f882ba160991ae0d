from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
import stim

from salem_stim._outline import outline
from salem_stim._rewriting.draws import DRAW_TAG, insert_draws

CIRCUITS = Path(__file__).parents[3] / "shared" / "data" / "circuits"


def fidelities(circuit):
    """The error model, as 1 - 2p for each set of flipped detectors and observables."""
    merged = defaultdict(lambda: 1.0)
    for error in circuit.detector_error_model(approximate_disjoint_errors=True).flattened():
        if error.type == "error":
            merged[frozenset(map(str, error.targets_copy()))] *= 1 - 2 * error.args_copy()[0]
    return dict(merged)


def operate(circuit, at="auto", rates=(0.01, 0.2)):
    """Inserts draws, and checks that the error model gains them and nothing else."""
    count = circuit.num_observables
    flips = [(observable, rate) for observable in range(count) for rate in rates]
    surgery = insert_draws(outline(circuit), flips, at=at)
    result = surgery.circuit()
    added = {frozenset({f"L{k}", f"L{count + i}"}): 1 - 2 * rate for i, (k, rate) in enumerate(flips)}
    assert fidelities(result) == pytest.approx(fidelities(circuit) | added, rel=1e-10)
    assert result.get_detector_coordinates() == circuit.get_detector_coordinates()
    assert result.get_final_qubit_coordinates() == circuit.get_final_qubit_coordinates()
    kept = stim.Circuit()
    for instruction in result.flattened():
        if instruction.tag != DRAW_TAG:
            kept.append(instruction)
    assert kept == circuit.flattened()
    return surgery, result


def memory(task="surface_code:rotated_memory_z", distance=3, rounds=3, marked=False):
    circuit = stim.Circuit.generated(task, distance=distance, rounds=rounds, after_clifford_depolarization=0.004)
    return stim.Circuit(str(circuit).replace("}", "TICK[salem_layer]\n}")) if marked else circuit


def draws(circuit):
    return [instruction for instruction in circuit.flattened() if instruction.name == "E"]


def blocks(circuit):
    return [item for item in circuit if isinstance(item, stim.CircuitRepeatBlock)]


@pytest.mark.parametrize(
    "task",
    ["repetition_code:memory", "surface_code:rotated_memory_x", "surface_code:unrotated_memory_z"],
)
def test_the_operator_has_the_weight_of_the_distance_and_precedes_the_last_readout(task):
    surgery, result = operate(memory(task, distance=5))
    assert surgery.warnings == ()
    assert [len(draw.targets_copy()) for draw in draws(result)] == [6, 6]
    names = [instruction.name for instruction in result.flattened() if instruction.tag != DRAW_TAG]
    after = names[[instruction.name for instruction in result.flattened()].index("E") :]
    assert set(after[1:]) == {"DETECTOR", "OBSERVABLE_INCLUDE"}


@pytest.mark.parametrize("marked", [False, True])
def test_the_inserted_pauli_as_a_gate_flips_the_observable_and_no_detector(marked):
    original = memory("color_code:memory_xyz", rounds=4, marked=marked)
    surgery, result = operate(original, rates=[0.1])
    assert surgery.warnings == ()
    flat = result.flattened()
    converter = original.compile_m2d_converter()
    for place in [index for index, instruction in enumerate(flat) if instruction.name == "E"]:
        gates = stim.Circuit("\n".join(f"{t.pauli_type} {t.value}" for t in flat[place].targets_copy()))
        record = (flat[:place] + gates + flat[place + 1 :]).without_noise().compile_sampler(seed=1).sample(20)
        events, flips = converter.convert(measurements=record[:, :-1], separate_observables=True)
        assert flips.all()
        assert record[:, -1].all()
        assert not events.any()


@pytest.mark.skipif(not CIRCUITS.exists(), reason="the public circuits are absent")
@pytest.mark.parametrize("path", sorted(CIRCUITS.glob("*.stim")), ids=lambda path: path.stem)
def test_public_circuits_gain_the_draws_and_nothing_else(path):
    surgery, _ = operate(stim.Circuit.from_file(path))
    # One observable is a herald. In the other circuit, observable 0 is the outcome of a lattice-surgery merge.
    assert len(surgery.warnings) == (path.stem in ("heralded_erase_toy", "multi_logicals"))


@pytest.mark.parametrize(
    "text",
    [
        "RX 0 1\nZ_ERROR(0.1) 0\nMPP X0*X1 X0\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]",
        "OBSERVABLE_INCLUDE(0) X0\nOBSERVABLE_INCLUDE(1) Z0\nDEPOLARIZE1(0.1) 0\n"
        "OBSERVABLE_INCLUDE(0) X0\nOBSERVABLE_INCLUDE(1) Z0",
        "CX sweep[0] 0\nX_ERROR(0.1) 0\nM 0\nCX rec[-1] 1\nM 1\nDETECTOR rec[-1] rec[-2]\n"
        "OBSERVABLE_INCLUDE(0) rec[-1]",
        "REPEAT[outer] 3 {\nREPEAT 4 {\nX_ERROR[t](0.1) 0\nMR 0\nOBSERVABLE_INCLUDE(0) rec[-1]\n}\n}",
        "X_ERROR(0.1) 0\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]\nREPEAT 50 {\nMR(0.1) 1\nDETECTOR rec[-1]\n}",
    ],
    ids=["products", "pauli_targets", "feedback", "nested_loops", "early_readout"],
)
def test_a_physical_operator_is_found(text):
    assert operate(stim.Circuit(text))[0].warnings == ()


def test_more_than_64_observables_each_get_their_own_operator():
    text = "".join(f"X_ERROR(0.1) {k}\nM {k}\nOBSERVABLE_INCLUDE({k}) rec[-1]\n" for k in range(70))
    assert operate(stim.Circuit(text))[0].warnings == ()


def test_without_a_physical_operator_the_record_is_flipped_with_a_warning():
    surgery, _ = operate(stim.Circuit("X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]"))
    assert "observable 0 alone at any one instant" in surgery.warnings[0]
    late = stim.Circuit("TICK[salem_layer]\nM(0.1) 0\nOBSERVABLE_INCLUDE(0) rec[-1]\nTICK[salem_layer]")
    assert "at 1 of the 2 layer boundaries" in operate(late)[0].warnings[0]


def test_layers_share_the_channel_without_unrolling():
    surgery, result = operate(memory(rounds=40, marked=True))
    assert (surgery.layers, surgery.warnings) == (39, ())
    assert [block.repeat_count for block in blocks(result)] == [39]
    assert draws(result)[1].gate_args_copy() == pytest.approx([(1 - 0.6 ** (1 / 39)) / 2])
    assert len(draws(operate(memory(rounds=40, marked=True), at="end")[1])) == 2


def test_an_operator_with_a_period_keeps_its_loop_and_tag():
    circuit = stim.Circuit("REPEAT[t] 300 {\nC_XYZ 0\nTICK[salem_layer]\n}\nM(0.1) 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
    loops = blocks(operate(circuit)[1])
    assert {block.tag for block in loops} == {"t"}
    assert len(loops) <= 3


@pytest.mark.parametrize("rounds", [2, 3, 4])
def test_a_flip_more_likely_than_not_is_shared_too(rounds):
    operate(memory(rounds=rounds, marked=True) + stim.Circuit("TICK[salem_layer]"), rates=[0.8, 1.0])


def test_limits_are_refused_by_name():
    def loop(count, body):
        return outline(stim.Circuit(f"REPEAT {count} {{\n{body}\n}}\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]"))

    ring = "SWAP " + " ".join(map(str, np.arange(14).repeat(2)[1:-1]))
    for nodes, at, message in [
        (loop(10**9, "TICK[salem_layer]"), "auto", "layer boundaries are over"),
        (loop(10**9, "M 1"), "auto", "measuring instructions"),
        (loop(1100, ring + "\nTICK[salem_layer]"), "auto", "do not repeat"),
        (loop(2, "TICK"), "layers", "needs boundaries"),
        (loop(2, "TICK"), "start", "at must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            insert_draws(nodes, [(0, 0.1)], at=at)
