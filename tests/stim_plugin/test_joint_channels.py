"""A CX on two Steane blocks, sampled by stim and summed exactly, through the one plan."""

from dataclasses import replace

import numpy as np
import pytest
import stim

from salem_core import CircuitNoise, Gate, Plan, characterize, encode, get_code, simulate
from salem_core._algebra import walsh
from salem_core._characterization import characterize_samples
from salem_core._shots import Postprocessor
from salem_stim import Calibration, calibrate
from tests.core.stim_reference import placed, stim_name
from tests.helpers import sigmas

P = 4e-3
CODE = get_code("steane", adaptive=False)
BLOCKS, OBSERVABLES = (0, 1), (0, 1, 2, 3)
SYNDROME_BITS, CHECKS = CODE.cycle.syndrome_bits, len(CODE.stabilizers)
# Only two-qubit gates fail, and those of the preparation are left out below.
NOISE = CircuitNoise(two_qubit=P)


def ideal_measurements():
    """Every stabilizer, and for each block the operators that its logical X and Z errors flip.

    Each block is half of a Bell pair with a bare qubit, so that these commute.
    """
    logicals = [
        placed(logical, CODE, block) * stim.PauliString("I" * (2 * CODE.block_size + block) + letter)
        for block in BLOCKS
        for logical, letter in ((CODE.logical_z[0], "Z"), (CODE.logical_x[0], "X"))
    ]
    circuit = stim.Circuit()
    for pauli in [*(placed(check, CODE, block) for block in BLOCKS for check in CODE.stabilizers), *logicals]:
        circuit.append("MPP", stim.target_combined_paulis(pauli))
    return circuit


def append_noisy(circuit, operations, block=0):
    """Returns, for each record bit, the measurements that it is the parity of."""
    bits = [[] for _ in range(SYNDROME_BITS)]
    for name, qubits, record in operations:
        targets = [qubit + block * CODE.block_size for qubit in qubits]
        for bit in (bit for bit in range(SYNDROME_BITS) if record >> bit & 1):
            bits[bit].append(circuit.num_measurements)
        circuit.append({"measure": "M", "reset": "R"}.get(name, stim_name(name)), targets)
        if len(targets) == 2:
            circuit.append("DEPOLARIZE2", targets, P)
    return bits


def layer_circuit():
    """Detectors: each block's syndrome, and then each block's stabilizers as a perfect last round finds them."""
    circuit, count = ideal_measurements(), 2 * CHECKS + 4
    for block in BLOCKS:
        for index, check in enumerate(CODE.stabilizers):
            # Turns a stabilizer that was measured as -1 into +1.
            fix = stim.Tableau.from_stabilizers(map(stim.PauliString, CODE.stabilizers), allow_underconstrained=True)
            for qubit, letter in enumerate(fix.x_output(index)):
                if letter:
                    lookback = stim.target_rec(block * CHECKS + index - count)
                    circuit.append("C" + "IXYZ"[letter], [lookback, qubit + block * CODE.block_size])
            assert not fix.x_output(index).commutes(stim.PauliString(check))
    circuit += ideal_measurements()
    append_noisy(circuit, CODE.gates["cx", (0, 1)])
    circuit.append("CX", [2 * CODE.block_size, 2 * CODE.block_size + 1])
    cycle = [operation for stage in CODE.cycle.stages for operation in stage.operations]
    parities = [bit for block in BLOCKS for bit in append_noisy(circuit, cycle, block)]
    last = circuit.num_measurements
    circuit += ideal_measurements()
    parities += [[last + index] for index in range(2 * CHECKS)]
    for parity in parities:
        circuit.append("DETECTOR", [stim.target_rec(each - circuit.num_measurements) for each in parity])
    # The CX multiplies Z on the target by Z on the control, and X on the control by X on the target.
    for observable, earlier in enumerate([(0,), (1, 3), (2, 0), (3,)]):
        parity = [last + 2 * CHECKS + observable, *(count + 2 * CHECKS + each for each in earlier)]
        targets = [stim.target_rec(each - circuit.num_measurements) for each in parity]
        circuit.append("OBSERVABLE_INCLUDE", targets, observable)
    return circuit


class TableDecoder:
    """The cycle's own table, and then the lightest correction of what the perfect round still finds."""

    def __init__(self):
        operators = [stim.PauliString(each) for each in (*CODE.stabilizers, CODE.logical_z[0], CODE.logical_x[0])]

        def flips(pauli):
            return sum((not pauli.commutes(each)) << bit for bit, each in enumerate(operators))

        self.recoveries = np.zeros(1 << SYNDROME_BITS, dtype=np.int64)
        for syndrome, recovery in CODE.cycle.recoveries.items():
            self.recoveries[syndrome] = flips(stim.PauliString(recovery))
        self.corrections = np.zeros(1 << CHECKS, dtype=np.int64)
        singles = [[stim.PauliString(7), *stim.PauliString.iter_all(7, max_weight=1, allowed_paulis=a)] for a in "XZ"]
        for effect in (flips(x * z) for x in singles[0] for z in singles[1]):
            self.corrections[effect % (1 << CHECKS)] = effect

    def classify(self, detection_events):
        bits = np.unpackbits(detection_events, axis=1, bitorder="little")
        predictions = []
        for block in BLOCKS:
            syndrome = bits[:, block * SYNDROME_BITS :][:, :SYNDROME_BITS] @ (1 << np.arange(SYNDROME_BITS))
            final = bits[:, 2 * SYNDROME_BITS + block * CHECKS :][:, :CHECKS] @ (1 << np.arange(CHECKS))
            effect = self.recoveries[syndrome]
            effect = effect ^ self.corrections[(final ^ effect) % (1 << CHECKS)]
            predictions += [effect >> CHECKS & 1, effect >> CHECKS + 1 & 1]
        return np.transpose(predictions) > 0, np.zeros((len(bits), 4))


@pytest.fixture(scope="module")
def calibration():
    return calibrate(layer_circuit(), classifier=TableDecoder(), precision=0.01, seed=1, workers=1)


@pytest.fixture(scope="module")
def program():
    """The layer alone, between an ideal preparation and an ideal readout."""
    whole = encode([Gate("cx", (0, 1))], "ZZ", code=CODE, noise=NOISE)
    schedule = whole._schedule
    (index,) = np.flatnonzero(schedule.blocks[:, 1] >= 0)
    zero = np.zeros(1, dtype=np.int32)
    alone = type(schedule)([schedule.kinds[schedule.kind[index]]], zero, schedule.blocks[[index]], zero)
    return replace(whole, _schedule=alone, _layer_gates=[whole._layer_gates[index]])


def test_the_sampled_and_the_exact_channel_agree(calibration, program):
    exact = characterize(program, "extlem")._contexts[0].layer.channels.ravel()
    sampled = characterize_samples(calibration._samples(*OBSERVABLES), "extlem")._contexts[0].layer.channels.ravel()
    errors = np.sqrt(exact * (1 - exact) / calibration.shots)
    assert (abs(sampled - exact) < 4 * errors).all()
    # Each observable alone would miss that they fail together.
    rates = calibration.logical_error_rates
    apart = np.prod([np.where(np.arange(16) >> bit & 1, rate, 1 - rate) for bit, rate in enumerate(rates)], axis=0)
    assert (abs(apart - exact) > 10 * errors).any()
    assert (1 - walsh(sampled)[[1, 2, 4, 8]]) / 2 == pytest.approx(rates)


def test_both_go_through_the_same_plan_to_the_same_value(calibration, program):
    exact = characterize(program, "extlem")
    sampled = characterize_samples(calibration._samples(*OBSERVABLES), "extlem")
    (context,) = exact._contexts
    on_simulator = replace(exact, _contexts=(replace(context, layer=sampled._contexts[0].layer),))
    plans = Plan(exact), Plan(on_simulator), Plan(characterize(program, "ec"))
    assert plans[1].blowup_rate == pytest.approx(plans[0].blowup_rate, rel=0.02)
    assert plans[0].sampling_error == 0 < plans[1].sampling_error

    *mitigated, plain = (simulate(program, plan, 2_000_000, seed=1).estimates()[0] for plan in plans)
    assert max(sigmas(each, 1) for each in mitigated) < 3.5 < 50 < sigmas(plain, 1)
    assert mitigated[1].stderr == pytest.approx(np.hypot(mitigated[0].stderr, plans[1].sampling_error), rel=0.03)

    events, flips = layer_circuit().compile_detector_sampler(seed=2).sample(200_000, separate_observables=True)
    wrong = TableDecoder().classify(np.packbits(events, axis=1, bitorder="little"))[0] ^ flips
    for character in range(1, 16):
        is_odd = wrong @ (character >> np.arange(4) & 1) % 2 > 0
        for source in (exact, sampled):
            processor = Postprocessor(source, character=character)
            estimate = processor.estimate(processor.tally(np.zeros(len(wrong), dtype=int), is_odd))
            assert sigmas(estimate, 1) < 4 < 20 < sigmas(estimate, 1 - 2 * is_odd.mean())


def test_joint_counts_survive_a_file_and_can_be_narrowed(calibration, tmp_path):
    calibration.save(tmp_path / "joint")
    loaded = Calibration.load(tmp_path / "joint", classifier=TableDecoder())
    whole, pair = calibration._counts.joint_histogram(OBSERVABLES), loaded._counts.joint_histogram((2, 0))
    assert (whole.reshape(-1, 2, 2, 2, 2).sum(axis=(1, 3)).swapaxes(1, 2).reshape(-1, 4) == pair).all()
