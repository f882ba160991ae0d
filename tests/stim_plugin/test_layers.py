"""The physical circuits of layered codes, checked with stim."""

import itertools

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from salem_core import CircuitNoise, Gate, PauliChannel, encode, get_code, memory_program
from salem_stim import StimCode, surface_code, to_stim
from salem_stim._codes.rotated import RotatedPatch
from tests.stim_plugin.codes import steane_parts, uniform_noise

PROTECTED = ["prepare", "wait", "h", "s", "cx", "readout", "teleport"]
NOISE = uniform_noise(1e-3, idle=1e-4)


def encoded(patch, logical):
    """Stabilizers of a block's state in which this logical Pauli is +1, with the ancillas in |0>."""
    size, data = 2 * patch.distance**2 - 1, patch.distance**2
    x, z = stim.PauliString(patch.logical_x), stim.PauliString(patch.logical_z)
    own = [*map(stim.PauliString, patch.stabilizers), {"X": x, "Y": 1j * x * z, "Z": z}[logical]]
    ancillas = [stim.PauliString("_" * qubit + "Z") for qubit in range(data, size)]
    return [each + stim.PauliString(size - len(each)) for each in own + ancillas]


@pytest.mark.parametrize("distance", [3, 5, 7])
@pytest.mark.parametrize(("layer", "gate"), [("wait", "I"), ("h", "H"), ("s", "S"), ("cx", "CX")])
def test_a_gate_does_to_encoded_states_what_it_does_to_bare_ones(distance, layer, gate):
    patch, tableau = RotatedPatch(distance), stim.Tableau.from_named_gate(gate)
    size, circuit = 2 * distance**2 - 1, patch.layers()[layer]

    def placed(pauli, block):
        return stim.PauliString(block * size) + pauli + stim.PauliString((len(tableau) - 1 - block) * size)

    for letters in itertools.product("XYZ", repeat=len(tableau)):
        simulator = stim.TableauSimulator(seed=1)
        start = [placed(each, block) for block, letter in enumerate(letters) for each in encoded(patch, letter)]
        simulator.set_state_from_stabilizers(start)
        simulator.do(circuit)
        image = tableau(stim.PauliString("".join(letters)))
        physical = stim.PauliString(0) * image.sign
        for block, letter in enumerate(image):
            physical *= placed(encoded(patch, "_XYZ"[letter])[distance**2 - 1], block) if letter else 1
        checks = [
            placed(each, block) for block in range(len(tableau)) for each in encoded(patch, "Z")[: distance**2 - 1]
        ]
        assert [simulator.peek_observable_expectation(each) for each in (physical, *checks)] == [1] * (1 + len(checks))
        assert not any(simulator.current_measurement_record())


def fewest_faults(circuit):
    """Among all faults, not only those that fire two detectors."""
    return len(
        circuit.search_for_undetectable_logical_errors(
            dont_explore_detection_event_sets_with_size_above=4,
            dont_explore_edges_with_degree_above=6,
            dont_explore_edges_increasing_symptom_degree=False,
            canonicalize_circuit_errors=True,
        )
    )


@pytest.mark.parametrize("layer", PROTECTED)
@pytest.mark.parametrize("distance", [3, 5, 7, *(pytest.param(d, marks=pytest.mark.slow) for d in (9, 11))])
def test_a_layer_keeps_the_distance(distance, layer):
    circuit = surface_code(distance).circuit(layer, NOISE)
    assert len(circuit.shortest_graphlike_error(canonicalize_circuit_errors=True)) == distance


@pytest.mark.parametrize("layer", PROTECTED)
@pytest.mark.parametrize("distance", [3, pytest.param(5, marks=pytest.mark.slow)])
def test_faults_that_fire_many_detectors_do_not_lower_the_distance(distance, layer):
    assert fewest_faults(surface_code(distance, rounds=2, padding=0).circuit(layer, NOISE)) == distance


def test_the_search_sees_a_fold_along_the_wrong_diagonal():
    patch = RotatedPatch(3)
    mirror = {
        patch._numbers[x, y]: patch._numbers.get((6 - x, y))
        for x, y in patch._numbers
        if 0 < min(x, y) <= max(x, y) < 6
    }
    wrong = stim.Circuit()
    for each in patch.layers()["s"]:
        is_fold = each.name in ("CZ", "S", "S_DAG")
        wrong.append(each.name, [mirror[target.value] if is_fold else target.value for target in each.targets_copy()])
    operators = patch.stabilizers, patch.logical_x, patch.logical_z
    with pytest.raises(ValueError, match="layer 's' of folded, 2 faults"):
        StimCode("folded", *operators, patch.layers() | {"s": wrong}, distance=3)


@pytest.mark.parametrize(("gate", "logical"), [("I", "X"), ("S", "Y")])
def test_an_injection_gives_the_block_the_rotation_of_its_one_gate(gate, logical):
    patch, simulator = RotatedPatch(5), stim.TableauSimulator(seed=1)
    simulator.do(stim.Circuit(str(patch.layers()["inject"]).replace("S[T]", gate)))
    flow = surface_code(5)._blocks.operation("inject").logicals
    record = simulator.current_measurement_record()
    frame = sum(record[i] for index in ([1] if logical == "X" else [0, 1]) for i in flow[index].measurements)
    assert simulator.peek_observable_expectation(encoded(patch, logical)[24]) == (-1) ** frame


def test_an_injection_has_few_faults_that_nothing_detects():
    """Of the 15 Paulis after each of three CX gates, one is the logical Z."""
    model = surface_code(7).circuit("inject", CircuitNoise(two_qubit=1e-4)).detector_error_model()
    (undetected,) = [each for each in model if each.type == "error" and "D" not in str(each)]
    assert str(undetected.targets_copy()[0]) == "L1"
    assert undetected.args_copy()[0] < 4.01e-4 / 15


def test_each_kind_of_noise_is_where_it_belongs():
    code = StimCode(
        *steane_parts(wait=steane_parts()[4]["wait"].replace("\n", "\nTICK\n")), distance=2, rounds=1, padding=0
    )
    noise = CircuitNoise(
        two_qubit=0.01, reset=0.02, measure=0.03, idle=0.04, overrides={"h": PauliChannel({"Z": 0.05})}
    )
    struck = {}
    for each in code.circuit("h", noise):
        if stim.gate_data(each.name).is_noisy_gate and each.gate_args_copy():
            key = round(max(each.gate_args_copy()), 9)
            struck[key] = struck.get(key, 0) + len(each.targets_copy())
    # 24 CX gates and 12 other steps leave 6 and 7 qubits waiting, and the H gates leave the ancilla.
    assert struck == {0.01: 48, 0.02: 6, 0.03: 6, 0.04: 24 * 6 + 12 * 7 + 1, 0.05: 7}


CLIFFORD = st.lists(
    st.one_of(
        st.tuples(
            st.sampled_from(["h", "s", "sdg", "sx", "x", "y", "z", "id"]),
            st.permutations(range(3)).map(lambda q: q[:1]),
        ),
        st.tuples(st.sampled_from(["cx", "cz"]), st.permutations(range(3)).map(lambda q: q[:2])),
    ),
    max_size=6,
)
STIM_NAMES = {"sdg": "S_DAG", "sx": "SQRT_X", "id": "I"}


@given(CLIFFORD, st.sampled_from(["surface", "steane"]))
def test_an_exported_circuit_has_the_signs_of_the_bare_one(steps, name):
    code = surface_code(3) if name == "surface" else StimCode(*steane_parts(), distance=2, check_distance=False)
    bare = stim.Circuit(
        "I 2\n" + "".join(f"{STIM_NAMES.get(g, g.upper())} {' '.join(map(str, q))}\n" for g, q in steps)
    )
    for stabilizer in bare.to_tableau().to_stabilizers():
        pauli = str(stabilizer)[1:].replace("_", "I")
        program = encode(
            [Gate(g, tuple(q)) for g, q in steps], pauli.replace("I", "Z"), code=code, noise=CircuitNoise()
        )
        circuit = to_stim(program, observables=[pauli])
        circuit.detector_error_model()
        assert circuit.reference_detector_and_observable_signs()[1] == [stabilizer.sign == -1]
        assert "MPP" not in str(circuit)


def test_what_cannot_be_exported_is_named():
    code = surface_code(3)
    with pytest.raises(ValueError, match="observable 0 is random"):
        to_stim(encode([Gate("h", (0,))], "Z", code=code, noise=NOISE))
    with pytest.raises(ValueError, match="cannot run rz"):
        to_stim(encode([Gate("rz", (0,), np.pi / 4)], "Z", code=code, noise=NOISE))
    with pytest.raises(ValueError, match="ideal ends"):
        to_stim(memory_program(3, code=code, noise=NOISE))


WAIT = steane_parts()[4]["wait"]


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        ({"s": "S 0 1 2 3 4 5 6"}, r"'s' .* wrong sign"),
        ({"h": "H 0 1 2 3 4 5 6\nZ 0 1 2 3 4 5 6"}, r"'h' .* wrong sign"),
        ({"h": "H 0 1 2 3 4 5 6\nX 0"}, r"'h' .* stabilizer .* wrong sign"),
        ({"h": "H 0 1 2"}, "'h' .* does not keep the stabilizer"),
        ({"h": "I 0"}, "does not take the logical X to Z"),
        ({"cx": "CX " + " ".join(f"{q + 8} {q}" for q in range(7))}, "'cx' .* does not take"),
        ({"cx": "CX 0 16"}, "past its two blocks"),
        ({"prepare": "RX 0 1 2 3 4 5 6"}, "'prepare' .* does not take"),
        ({"readout": "MX 0 1 2 3 4 5 6"}, "does not measure the logical Z"),
        ({"readout": "M !0 !1 !2 !3 !4 !5 !6"}, "measures the logical Z with the wrong sign"),
        ({"wait": WAIT[: WAIT.rindex("RZ")]}, "does not measure the stabilizer"),
        ({"wait": WAIT + "DETECTOR rec[-1]"}, "has DETECTOR"),
        ({"wait": WAIT + "X_ERROR(0.1) 0"}, "has X_ERROR"),
        ({"wait": None}, "needs the layer 'wait'"),
        ({"cz": "CZ 0 8"}, "has a layer 'cz'"),
        ({"inject": "R 0"}, "must have one T gate"),
        ({"inject": "R 0 1 2 3 4 5 6\nS[T] 0\n" + WAIT}, "'inject' .* does not take"),
    ],
)
def test_a_wrong_layer_is_refused_by_name(layers, message):
    with pytest.raises(ValueError, match=message):
        StimCode(*steane_parts(**layers), distance=2)


def test_a_distance_that_the_circuit_lacks_is_refused():
    assert StimCode(*steane_parts(), distance=2).block_size == 8
    with pytest.raises(ValueError, match=r"layer 'wait' of bare steane, 2 faults .* give distance=2"):
        StimCode(*steane_parts(), distance=3)


def test_wrong_operators_and_options_are_refused():
    name, stabilizers, x, z, layers = steane_parts()
    for operators, message in [
        ((stabilizers, x, "ZIIIIII"), "anticommute"),
        ((stabilizers[1:], x, z), "5 stabilizers on 7"),
        (([*stabilizers[:-1], stabilizers[0]], x, z), "not independent"),
    ]:
        with pytest.raises(ValueError, match=message):
            StimCode(name, *operators, layers, distance=2)
    for distance, options, message in [(4, {}, "odd"), (17, {}, "at most 15"), (5, {"magic_error": 0.5}, "below 0.5")]:
        with pytest.raises(ValueError, match=message):
            surface_code(distance, **options)
    with pytest.raises(ValueError, match="single qubits"):
        surface_code(3).circuit("h", CircuitNoise(overrides={("measure", 9): 0.1}))
    with pytest.raises(ValueError, match=r"salem_stim.surface_code\(7\)"):
        get_code("surface-7")
    with pytest.raises(ValueError, match="'inject', which bare steane does not have"):
        encode([Gate("rz", (0,), np.pi / 4)], "Z", code=StimCode(*steane_parts(), distance=2), noise=NOISE)
    with pytest.raises(ValueError, match="multiples of pi / 4"):
        encode([Gate("rz", (0,), 0.3)], "Z", code=surface_code(3), noise=NOISE)
