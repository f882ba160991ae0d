"""Gadgets run on stim's tableau simulator, with real states and real measurement outcomes."""

from itertools import count

import stim

NAMES = {"sdg": "S_DAG", "sx": "SQRT_X", "sxdg": "SQRT_X_DAG", "rx": "SQRT_X", "ry": "SQRT_Y", "rz": "S", "id": "I"}
"""Rotations run as a quarter turn."""


def stim_name(name):
    return NAMES.get(name, name.upper())


def placed(pauli, code, block=0):
    return stim.PauliString("I" * block * code.block_size + pauli)


def encoded(code, logical_stabilizers):
    """A simulator in the code state with these logical stabilizers, such as ["XX", "ZZ"]."""
    blocks = len(logical_stabilizers[0]) // code.k
    checks = [placed(check, code, block) for block in range(blocks) for check in code.stabilizers]
    checks += [lifted(stim.PauliString(pauli), code) for pauli in logical_stabilizers]
    simulator = stim.TableauSimulator(seed=0)
    simulator.set_state_from_stabilizers(checks, allow_underconstrained=True)
    return simulator


def lifted(logical, code):
    """The physical operator of a signed logical Pauli."""
    out = stim.PauliString(0) * logical.sign
    for qubit, letter in enumerate(logical):
        block, index = divmod(qubit, code.k)
        x, z = placed(code.logical_x[index], code, block), placed(code.logical_z[index], code, block)
        out *= [stim.PauliString(0), x, 1j * x * z, z][letter]
    return out


class Run:
    """Runs operations, and calls ``fault(operation)`` for the Pauli that strikes each one."""

    def __init__(self, simulator, code, fault=lambda operation: None):
        self.simulator, self.code, self.fault = simulator, code, fault
        self.outcomes = {}

    def operations(self, operations, block=0):
        record = 0
        for operation in operations:
            qubits = [qubit + block * self.code.block_size for qubit in operation.qubits]
            fault = self.fault(operation)
            if operation.name == "measure":
                self._strike(fault, qubits)
                self.outcomes[qubits[0]] = self.simulator.measure(qubits[0])
                record ^= operation.record * self.outcomes[qubits[0]]
            else:
                getattr(self.simulator, stim_name(operation.name).lower())(*qubits)
                self._strike(fault, qubits)
        return record

    def gadget(self, gadget, block=0):
        """The syndrome, after the recovery has been applied."""
        record = 0
        for operations, condition in gadget.stages:
            if (record & condition.mask == condition.value) != condition.negated:
                record ^= self.operations(operations, block)
        syndrome = record % 2**gadget.syndrome_bits
        self._strike(gadget.recoveries.get(syndrome), count(block * self.code.block_size))
        return syndrome

    def _strike(self, fault, qubits):
        for letter, qubit in zip(fault or "", qubits, strict=False):
            if letter != "I":
                getattr(self.simulator, letter.lower())(qubit)


def single_faults(experiment):
    """Runs ``experiment(fault)`` once for every Pauli at every operation of its fault-free path."""
    path = []
    experiment(path.append)
    for position, operation in enumerate(path):
        for pauli in stim.PauliString.iter_all(len(operation.qubits), min_weight=1):
            counter = count()
            letters = str(pauli)[1:].replace("_", "I")
            yield experiment(lambda _, at=position, c=counter, p=letters: p if next(c) == at else None)


def gate_experiment(code, name, state, error="", *, qubits=None, noisy_cycle=True, cycle_first=False):
    """A gate and its cycles, and then a fault-free cycle. Says whether the logical state is right."""
    qubits, blocks = qubits or tuple(range(len(state))), range(len(state) // code.k)
    ideal = stim.Tableau.from_named_gate(stim_name(name))
    wanted = [lifted(stim.PauliString(pauli).after(ideal, qubits), code) for pauli in state]
    wanted += [placed(check, code, block) for check in code.stabilizers for block in blocks]
    start = encoded(code, state)
    start.do(stim.PauliString(error))

    def experiment(fault):
        simulator = start.copy(seed=0)
        noisy = Run(simulator, code, fault)
        for block in blocks if cycle_first else ():
            noisy.gadget(code.cycle, block)
        noisy.operations(code.gates[name, qubits])
        for run in (noisy, Run(simulator, code))[not noisy_cycle :]:
            for block in blocks:
                run.gadget(code.cycle, block)
        return all(simulator.peek_observable_expectation(pauli) == 1 for pauli in wanted)

    return experiment


def read_out(run):
    """The decoded outcome of each logical qubit."""
    code = run.code
    recovery = stim.PauliString(code.readout.recoveries.get(run.gadget(code.readout), ""))
    measured = [op.qubits[0] for stage in code.readout.stages for op in stage.operations if op.name == "measure"]
    return [
        (sum(run.outcomes[measured[i]] for i in parity) + (not recovery.commutes(stim.PauliString(logical)))) % 2
        for parity, logical in zip(code.readout_parities, code.logical_z, strict=True)
    ]
