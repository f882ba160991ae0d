"""Memory experiments on random devices, simulated gate by gate with stim's frames and no SALEM code."""

from dataclasses import dataclass, field

import numpy as np
import stim

CODES = {
    "repetition-3": ("repetition_code:memory", 3, 4e-3),
    "repetition-5": ("repetition_code:memory", 5, 5e-3),
    "repetition-9": ("repetition_code:memory", 9, 6e-3),
    "surface-3": ("surface_code:rotated_memory_z", 3, 1e-3),
    "surface-5": ("surface_code:rotated_memory_z", 5, 8e-4),
    "surface-7": ("surface_code:rotated_memory_z", 7, 6e-4),
}
"""For each, stim's task, the distance, and the error rate of its model."""
NOISE_OF_KIND = {"DEPOLARIZE1": 0.75, "DEPOLARIZE2": 0.9, "X_ERROR": 0.5}
"""With the rate at which each leaves nothing."""
PERIODS, BATCH = 8, 1 << 16


def model_of(code, rounds):
    task, distance, p = CODES[code]
    return stim.Circuit.generated(
        task,
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=p,
        before_round_data_depolarization=p,
        before_measure_flip_probability=p,
        after_reset_flip_probability=p,
    ).flattened()


@dataclass
class Device:
    """
    Attributes:
        scale: Its rates over the model's. They are multiplied by those of their kind, and by those of their qubits.
        busy: A qubit, and the probability that it flips once more before the readout.
        dead: A qubit that forgets its state at every gate.
        relaxation: The probability that a 1 is read as 0. In a repetition code it also decays so in each round.
        loss: The probability that a qubit is lost at a two-qubit gate. It reads 2 until it is reset. In a repetition
            code it misses its gates, so that the syndromes show what it held. Elsewhere it gives them random errors.
        drift: The rates of the last shots over those of the first.
        crosstalk: The rate of errors on pairs of qubits that share no gate, over that of the gates.
    """

    model: stim.Circuit
    is_classical: bool = False
    scale: float = 1.0
    by_kind: dict = field(default_factory=dict)
    by_qubit: dict = field(default_factory=dict)
    busy: tuple | None = None
    dead: int | None = None
    relaxation: float = 0.0
    loss: float = 0.0
    drift: float = 1.0
    crosstalk: float = 0.0

    def readings(self, shots, value, rng):
        """[shot, measurement], of a stored bit whose mean outcome is ``value``."""
        factors = np.geomspace(self.drift**-0.5, self.drift**0.5, PERIODS)
        sizes = [len(each) for each in np.array_split(np.arange(shots), PERIODS)]
        return np.concatenate(
            [
                self._batch(min(BATCH, size - start), value, factor, rng)
                for size, factor in zip(sizes, factors, strict=True)
                for start in range(0, size, BATCH)
            ]
        )

    def _batch(self, shots, value, factor, rng):
        qubits, data = self.model.num_qubits, data_qubits(self.model)
        frames = stim.FlipSimulator(batch_size=shots, num_qubits=qubits, seed=int(rng.integers(1 << 62)))
        lost, unread, is_stored = np.zeros((qubits, shots), dtype=bool), [], False

        def flip(rows, where, pauli="X", p=1.0):
            mask = np.zeros_like(lost)
            mask[rows] = where
            frames.broadcast_pauli_errors(pauli=pauli, mask=mask, p=p)

        for index, each in enumerate(self.model):
            targets = [target.value for target in each.targets_copy()]
            if each.name in NOISE_OF_KIND:
                frames.do(self._noise(each, index, factor))
                if self.is_classical and self.relaxation and each.name == "DEPOLARIZE1":
                    # Without noise all its qubits are 0, so a frame's X is a qubit's value.
                    flip(targets, frames.to_numpy(output_xs=True)[0][targets], p=self.relaxation)
                continue
            if each.name == "CX" and self.dead in targets:
                frames.do(stim.Circuit(f"DEPOLARIZE1(0.75) {self.dead}"))
            if each.name == "CX" and self.loss:
                lost[targets] |= rng.random((len(targets), shots), dtype=np.float32) < self.loss
                if self.is_classical:
                    # A missed gate is undone in advance.
                    controls, others = targets[::2], targets[1::2]
                    flip(others, frames.to_numpy(output_xs=True)[0][controls] & (lost[controls] | lost[others]))
                for pauli in "" if self.is_classical else "XZ":
                    flip(targets, lost[targets], pauli, p=0.5)
            if each.name == "M" and self.busy:
                frames.do(stim.Circuit(f"X_ERROR({self.busy[1]}) {self.busy[0]}"))
            if each.name in ("M", "MR"):
                unread.append(lost[targets])
                lost[targets] = False
            frames.do(each)
            if each.name == "R" and not is_stored:
                # X on all data qubits is the logical X of each of these codes.
                flip(data, rng.random(shots) < (1 - value) / 2)
                is_stored = True
        bits = frames.get_measurement_flips() ^ self.model.reference_sample()[:, None]
        if self.relaxation:
            bits &= rng.random(bits.shape, dtype=np.float32) >= self.relaxation
        return np.where(np.concatenate(unread), np.uint8(2), bits.astype(np.uint8)).T

    def _noise(self, instruction, index, factor):
        name, lines = instruction.name, []
        typical = instruction.gate_args_copy()[0] * self.scale * self.by_kind.get(name, 1) * factor
        groups = [[target.value for target in group] for group in instruction.target_groups()]
        for group in groups:
            rate = typical * np.mean([self.by_qubit.get(qubit, 1) for qubit in group])
            lines.append(f"{name}({min(rate, NOISE_OF_KIND[name])}) {' '.join(map(str, group))}")
        if name == "DEPOLARIZE2" and self.crosstalk:
            strangers = np.random.default_rng(index).permutation(np.ravel(groups))
            lines.append(f"DEPOLARIZE2({typical * self.crosstalk}) {' '.join(map(str, strangers))}")
        return stim.Circuit("\n".join(lines))


def data_qubits(model):
    (readout,) = (each for each in model if each.name == "M")
    return [target.value for target in readout.targets_copy()]


@dataclass
class Run:
    """What an experimentalist has, and the true ``value`` that they do not."""

    circuit: stim.Circuit
    readings: np.ndarray
    postselect: list | None
    value: float
    code: str
    traits: list


def random_run(seed, most_shots=10**6):
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    code = str(rng.choice(list(CODES), p=[0.27, 0.17, 0.08, 0.3, 0.13, 0.05]))
    model = model_of(code, rounds=int(rng.integers(2, 6)))
    qubits = sorted({target.value for each in model if each.name == "CX" for target in each.targets_copy()})
    unevenness = rng.uniform(0, 0.8)
    device = Device(
        model,
        is_classical=code.startswith("repetition"),
        scale=between(1 / 3, 10),
        by_kind={name: between(0.5, 2) for name in NOISE_OF_KIND},
        by_qubit={qubit: np.exp(unevenness * rng.normal() - unevenness**2 / 2) for qubit in qubits},
    )
    drawn = {
        "busy": (0.2, (int(rng.choice(data_qubits(model))), rng.uniform(0.1, 0.45))),
        "dead": (0.1, int(rng.choice(qubits))),
        "relaxation": (0.3, between(0.003, 0.05)),
        "loss": (0.25, between(1e-4, 1e-2)),
        "drift": (0.3, between(1.2, 4)),
        "crosstalk": (0.2, between(0.03, 0.3)),
    }
    traits = [name for name, (chance, _) in drawn.items() if rng.random() < chance]
    for name in traits:
        setattr(device, name, drawn[name][1])
    postselect = None
    if rng.random() < 0.2:
        postselect = sorted(rng.choice(model.num_detectors, int(rng.integers(1, 5)), replace=False).tolist())
        traits.append("post-selection")
    if is_noiseless := rng.random() < 0.3:
        traits.append("no model")
    value = float(rng.choice([1, -1, 0, rng.uniform(-1, 1)], p=[0.2, 0.15, 0.05, 0.6]))
    readings = device.readings(round(between(1000, most_shots)), value, rng)
    return Run(model.without_noise() if is_noiseless else model, readings, postselect, value, code, traits)
