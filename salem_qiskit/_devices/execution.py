"""Runs one parameterized circuit on a simulator, and gives every clbit of every shot."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.primitives import BackendSamplerV2, SamplerPubResult
from qiskit.providers import BackendV2

from salem_qiskit._devices.kinds import is_aer

Registers = Sequence[tuple[str, Sequence[int]]]
"""Each register's name, and the positions of its bits in ``circuit.clbits``."""

_SEED_STRIDE = 2113
"""Aer seeds shot i of experiment k with seed + 2113 k + i, so longer experiments of one job would share shots."""


def run_pub(
    backend: BackendV2,
    circuit: QuantumCircuit,
    parameter_values: ArrayLike,
    shots: int,
    seed: int | np.random.SeedSequence | None,
    **options: Any,
) -> NDArray[np.bool_]:
    """Independent shots of a simulator, as an array [binding, shot, clbit].

    ``parameter_values`` has a row for each binding, in the order of ``circuit.parameters``. Different seeds give
    independent results, whatever the backend's own seed. ``options`` are those of ``backend.run``.
    """
    values = np.asarray(parameter_values, dtype=float)
    shape, rng = (len(values), shots, circuit.num_clbits), np.random.default_rng(seed)
    if 0 in shape:
        return np.zeros(shape, dtype=bool)
    if not circuit.num_parameters:
        values, shots = values[:1], shots * len(values)
    pieces = -(-shots // _SEED_STRIDE) if len(values) > 1 else 1
    rows, length = np.repeat(values, pieces, axis=0), -(-shots // pieces)
    # A sampler would cut a long list into jobs itself, and give them all the same seed.
    batch = (not is_aer(backend) and backend.max_circuits) or len(rows)
    run = _run_aer if is_aer(backend) else _run_sampler
    parts = []
    for start in range(0, len(rows), batch):
        options["seed_simulator"] = int(rng.integers(1, 2**62 if _has_wide_seeds(backend) else 2**31))
        parts.append(run(backend, circuit, rows[start : start + batch], length, options))
    bits = np.concatenate(parts).reshape(len(values), pieces * length, -1)
    # With shot branching, Aer returns equal outcomes side by side.
    order = rng.permuted(np.broadcast_to(np.arange(pieces * length), bits.shape[:2]), axis=1)[:, :shots]
    return bits[np.arange(len(bits))[:, None], order].reshape(shape)


def with_registers(circuit: QuantumCircuit) -> tuple[QuantumCircuit, list[tuple[str, list[int]]]]:
    """The circuit with every clbit in a register that a sampler reads correctly, and those registers.

    Samplers drop bits in no register, and ``BackendSamplerV2`` assumes that a register's bits are consecutive.
    """
    index = {bit: position for position, bit in enumerate(circuit.clbits)}
    registers = [(register.name, [index[bit] for bit in register]) for register in circuit.cregs]
    registers = [(name, bits) for name, bits in registers if bits and all(b == a + 1 for a, b in pairwise(bits))]
    covered = {bit for _, bits in registers for bit in bits}
    if len(covered) < len(index):
        circuit = circuit.copy()
    for is_covered, run in groupby(range(len(index)), covered.__contains__):
        if not is_covered:
            bits = list(run)
            name = f"bits{bits[0]}"
            while any(register.name == name for register in (*circuit.cregs, *circuit.qregs)):
                name += "_"
            circuit.add_register(ClassicalRegister(name=name, bits=[circuit.clbits[bit] for bit in bits]))
            registers.append((name, bits))
    return circuit, registers


def bits_of(result: SamplerPubResult, registers: Registers, num_clbits: int) -> NDArray[np.bool_]:
    """A sampler's result as an array [binding, shot, clbit]. The registers must cover all clbits."""
    missing = set(range(num_clbits)).difference(*(positions for _, positions in registers))
    if missing or not registers:
        raise ValueError(f"clbits {sorted(missing)} are in no register, so a sampler does not return them")
    columns: dict[int, NDArray[np.uint8]] = {}
    for name, positions in registers:
        if name not in result.data or getattr(result.data[name], "num_bits", None) != len(positions):
            raise ValueError(f"the result has no register {name!r} of {len(positions)} bits; is it from another pub?")
        packed = result.data[name].array
        unpacked = np.unpackbits(packed[..., ::-1], axis=-1, count=len(positions), bitorder="little")
        columns.update(zip(positions, unpacked.reshape(-1, *unpacked.shape[-2:]).transpose(2, 0, 1), strict=True))
    return np.stack([columns[position] for position in range(num_clbits)], axis=-1).view(bool)


def _has_wide_seeds(backend: BackendV2) -> bool:
    """Whether Aer does the simulating. Its seeds must be far apart, and other simulators may take only 32 bits."""
    return hasattr(backend.options, "runtime_parameter_bind_enable")


def _run_aer(
    backend: BackendV2, circuit: QuantumCircuit, values: NDArray[np.float64], shots: int, options: dict[str, Any]
) -> NDArray[np.bool_]:
    binds = [dict(zip(circuit.parameters, values.T.tolist(), strict=True))] if values.size else None
    # Binding at run time aborts the whole process on a circuit with control flow.
    result = backend.run(
        circuit, parameter_binds=binds, shots=shots, memory=True, runtime_parameter_bind_enable=False, **options
    ).result()
    if not result.success:
        status = next((experiment.status for experiment in result.results if not experiment.success), result.status)
        raise ValueError(f"Aer could not run the circuit: {' '.join(str(status).split())}")
    seeds = sorted(experiment.seed_simulator for experiment in result.results)
    if any(after - before < shots for before, after in pairwise(seeds)):
        raise RuntimeError("this version of Aer seeds its experiments so that they share shots; use qiskit-aer 0.18")
    digits = 2 * -(-circuit.num_clbits // 8)
    # A circuit that measures nothing has no memory.
    words = (word for experiment in result.results for word in getattr(experiment.data, "memory", ["0x0"] * shots))
    packed = np.frombuffer(bytes.fromhex("".join([word[2:].zfill(digits) for word in words])), dtype=np.uint8)
    packed = packed.reshape(len(values), shots, -1)[..., ::-1]
    return np.unpackbits(packed, axis=-1, count=circuit.num_clbits, bitorder="little").view(bool)


def _run_sampler(
    backend: BackendV2, circuit: QuantumCircuit, values: NDArray[np.float64], shots: int, options: dict[str, Any]
) -> NDArray[np.bool_]:
    circuit, registers = with_registers(circuit)
    run_options = dict(options)
    seed = run_options.pop("seed_simulator")
    sampler = BackendSamplerV2(backend=backend, options={"seed_simulator": seed, "run_options": run_options})
    return bits_of(sampler.run([(circuit, values)], shots=shots).result()[0], registers, circuit.num_clbits)
