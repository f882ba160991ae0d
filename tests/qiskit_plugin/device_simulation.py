"""A device simulated from its `Target`, with every wait that the device would have. It shares no code with the library.

`simulate` schedules a circuit as late as possible, compiles it and its noise into a flat list of steps, and runs one
quantum trajectory through those steps for each shot. Times are in seconds. Qubit k of the state is bit k of its index.
"""

import math
from dataclasses import dataclass

import numba
import numpy as np
from qiskit.circuit import ClassicalRegister, Clbit, Gate, Operation, Parameter, ParameterExpression
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Pauli

FEEDBACK_LATENCY = 600e-9
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
ROTATION_AXES = {f"r{axis.lower()}": Pauli(axis).to_matrix() for axis in ("X", "Y", "Z", "XX", "YY", "ZZ")}

# A step is a kind, three integers (a, b, c) and two probabilities (p, q).
GATE_1 = 0  # apply matrix c to qubit a
GATE_2 = 1  # apply matrix c to qubits a and b
DIAGONAL_2 = 2  # the same, for a diagonal matrix
RELAX = 3  # on qubit a, 1 decays to 0 with probability p, and the phase flips with probability q
DEPOLARIZE = 4  # with probability p, a uniformly random Pauli (I included) on a and, unless it is negative, on b
MEASURE = 5  # measure qubit a into clbit b, which is wrong with probability p
RESET = 6  # leave qubit a in 0, or in 1 with probability p
# Conditions are evaluated in postfix order on a stack of bits.
PUSH_CLBIT = 7  # push clbit a
PUSH_CONSTANT = 8  # push a
AND, OR, XOR = 9, 10, 11  # replace the top two bits with one
SKIP_UNLESS = 12  # pop a bit, and skip the next a steps if it is 0
SKIP = 13  # skip the next a steps

CONNECTIVES = {"BIT_AND": AND, "LOGIC_AND": AND, "BIT_OR": OR, "LOGIC_OR": OR, "BIT_XOR": XOR, "NOT_EQUAL": XOR}


def simulate(circuit, values, shots, target, rng, *, gates=1.0, readout=1.0, waiting=1.0):
    """Sample an ISA circuit, and return its clbits as a bool array [binding, shot, clbit].

    `values` is [binding, parameter] in the order of `circuit.parameters`, and `rng` is a NumPy `Generator`. The scales
    multiply the noise of gates, the errors of measurements and resets, and the relaxation rates of waiting qubits.
    """
    values = np.asarray(values, dtype=float)
    if values.ndim != 2 or values.shape[1] != circuit.num_parameters:
        raise ValueError(f"values must have shape (bindings, {circuit.num_parameters}), not {values.shape}")
    instructions = read(circuit)
    active = sorted({q for item in flatten(instructions) if item.acts for q in item.qubits})
    compiler = _Compiler(_Device(target), active, gates, readout, waiting)
    steps = compiler.block(instructions)
    bits = np.zeros((len(values), shots, circuit.num_clbits), dtype=bool)
    _sample(
        np.array([step[:4] for step in steps], dtype=np.int64).reshape(-1, 4),
        np.array([step[4:] for step in steps], dtype=float).reshape(-1, 2),
        np.array(compiler.matrices, dtype=complex).reshape(-1, 4, 4),
        np.array(list(compiler.angles), dtype=np.int64),
        evaluate(list(compiler.angles.values()), circuit, values),
        len(active),
        rng,
        bits,
    )
    return bits


# Reading a circuit


@dataclass
class Item:
    """An instruction on the outermost circuit's bit indices. The clbits of a conditional are those that it reads."""

    operation: Operation
    qubits: tuple
    clbits: tuple
    condition: tuple = ()  # the steps that leave the condition on the stack
    branches: tuple = ()  # the items to run if it holds, and those to run otherwise

    @property
    def kind(self):
        """The name, with variants such as `measure_2` under the name of the plain instruction."""
        stem, _, suffix = self.operation.name.partition("_")
        return stem if stem in ("measure", "reset") and suffix.isdigit() else self.operation.name

    @property
    def acts(self):
        return self.kind not in ("delay", "barrier", "if_else")


def read(circuit, body_of=None):
    """List a circuit's instructions as items. `body_of` gives the qubits of the conditional whose body it is."""
    qubit_index = dict(zip(circuit.qubits, body_of or range(circuit.num_qubits), strict=True))
    clbit_index = {bit: index for index, bit in enumerate(circuit.clbits)}
    items = []
    for instruction in circuit.data:
        qubits = tuple(qubit_index[bit] for bit in instruction.qubits)
        item = Item(instruction.operation, qubits, tuple(clbit_index[bit] for bit in instruction.clbits))
        if body_of is not None and item.kind in ("measure", "reset", "if_else"):
            raise ValueError(f"{item.operation.name} is not supported inside a conditional")
        if item.kind == "if_else":
            item.condition = tuple(_postfix(item.operation.condition, clbit_index))
            item.clbits = tuple({step[1] for step in item.condition if step[0] == PUSH_CLBIT})
            item.branches = tuple([] if body is None else read(body, qubits) for body in item.operation.params)
        items.append(item)
    return items


def flatten(items):
    """Yield every item, those in either branch of a conditional included."""
    for item in items:
        yield item
        for branch in item.branches:
            yield from branch


def evaluate(angles, circuit, values):
    """Evaluate numbers, parameters and expressions for each row of `values`, as an array [binding, angle]."""
    column = {parameter: index for index, parameter in enumerate(circuit.parameters)}
    result = np.empty((len(values), len(angles)))
    for index, angle in enumerate(angles):
        if isinstance(angle, Parameter):
            result[:, index] = values[:, column[angle]]
        elif isinstance(angle, ParameterExpression) and angle.parameters:
            # Binding is slow, and an expression usually sees few distinct inputs.
            parameters = list(angle.parameters)
            rows, inverse = np.unique(values[:, [column[p] for p in parameters]], axis=0, return_inverse=True)
            distinct = [float(angle.bind(dict(zip(parameters, row, strict=True)))) for row in rows.tolist()]
            result[:, index] = np.array(distinct)[inverse.ravel()]
        else:
            result[:, index] = float(angle)
    return result


def _step(kind, a=0, b=0, c=0, p=0.0, q=0.0):
    return (kind, a, b, c, p, q)


def _postfix(condition, clbit_index):
    """The steps that push the truth of a condition."""
    negate = [_step(PUSH_CONSTANT, 1), _step(XOR)]
    match condition:
        case (Clbit() as bit, value):
            return [_step(PUSH_CLBIT, clbit_index[bit]), *([] if value else negate)]
        case (ClassicalRegister() as register, value):
            steps = [_step(PUSH_CONSTANT, int(value < 2**register.size))]
            for place, bit in enumerate(register):
                steps += [*_postfix((bit, value >> place & 1), clbit_index), _step(AND)]
            return steps
        case expr.Var(var=Clbit() as bit):
            return _postfix((bit, 1), clbit_index)
        case expr.Value(value=0 | 1 as value):
            return [_step(PUSH_CONSTANT, int(value))]
        case expr.Unary(op=op, operand=operand) if op.name in ("BIT_NOT", "LOGIC_NOT"):
            return _postfix(operand, clbit_index) + negate
        case expr.Binary(op=op, left=expr.Var(var=ClassicalRegister() as register), right=expr.Value(value=value)) if (
            op.name in ("EQUAL", "NOT_EQUAL")
        ):
            return _postfix((register, value), clbit_index) + ([] if op.name == "EQUAL" else negate)
        case expr.Binary(op=op, left=left, right=right) if op.name in (*CONNECTIVES, "EQUAL"):
            last = [_step(XOR), *negate] if op.name == "EQUAL" else [_step(CONNECTIVES[op.name])]
            return _postfix(left, clbit_index) + _postfix(right, clbit_index) + last
    raise ValueError(f"the condition {condition} is not supported")


# Timing and noise


class _Device:
    """What a target says about durations, errors and relaxation, with zero where it says nothing."""

    def __init__(self, target):
        self.target = target
        self.timed = any(getattr(entry, "duration", None) for name in target for entry in target[name].values())

    def stated(self, name, qubits, field):
        """The "error" or "duration" of an instruction, or None."""
        entries = self.target.get(name, {})
        return getattr(entries.get(qubits, entries.get(None)), field, None)

    def rates(self, qubit):
        """The rates at which a qubit's population and its coherence decay."""
        properties = self.target.qubit_properties
        if not self.timed or not properties or properties[qubit] is None:
            return 0.0, 0.0
        t1, t2 = properties[qubit].t1 or math.inf, properties[qubit].t2 or math.inf
        return 1 / t1, 1 / min(t2, 2 * t1)

    def duration(self, item):
        if item.kind == "if_else":
            return max(self.schedule(branch)[1] for branch in item.branches)
        if item.kind == "delay":
            unit = item.operation.unit
            return float(item.operation.params[0]) * ((self.target.dt or 0.0) if unit == "dt" else SECONDS[unit])
        return self.stated(item.operation.name, item.qubits, "duration") or 0.0

    def schedule(self, items):
        """Schedule as late as possible. Return each item's (start, stop), with the end at time 0, and the length."""
        needed = {}  # by qubit: when its next instruction starts
        due = {}  # by clbit: when a measurement into it must be over
        overwritten = {}  # by clbit: when its next value arrives
        spans = []
        for item in reversed(items):
            duration = self.duration(item)
            stop = min((needed.get(qubit, 0.0) for qubit in item.qubits), default=0.0)
            if item.kind == "measure":
                (clbit,) = item.clbits
                stop = due[clbit] = overwritten[clbit] = min(stop, due.get(clbit, 0.0))
            elif item.kind == "if_else":
                stop = min([stop, *(overwritten.get(clbit, 0.0) + duration for clbit in item.clbits)])
                for clbit in item.clbits:
                    due[clbit] = min(due.get(clbit, 0.0), stop - duration - FEEDBACK_LATENCY)
            needed.update(dict.fromkeys(item.qubits, stop - duration))
            spans.append((stop - duration, stop))
        return spans[::-1], -min(needed.values(), default=0.0)

    def depolarization(self, item):
        """The strength of the depolarizing channel that, beside relaxation, gives a gate its reported error."""
        size, time = 2 ** len(item.qubits), self.duration(item)
        process_fidelity = math.prod(
            (1 + math.exp(-time * population) + 2 * math.exp(-time * coherence)) / 4
            for population, coherence in map(self.rates, item.qubits)
        )
        relaxed = (size * process_fidelity + 1) / (size + 1)
        wanted = 1 - (self.stated(item.operation.name, item.qubits, "error") or 0.0)
        # Depolarizing with strength s moves the average fidelity a fraction s of the way to 1 / size.
        return (relaxed - wanted) / (relaxed - 1 / size) if relaxed > max(wanted, 1 / size) else 0.0


class _Compiler:
    """Turns items into steps, and collects the matrices that the steps refer to."""

    def __init__(self, device, active, gates, readout, waiting):
        self.device, self.gates, self.readout, self.waiting = device, gates, readout, waiting
        self.position = {qubit: index for index, qubit in enumerate(active)}
        self.matrices = []  # each 4 x 4, with a one-qubit matrix in the top left corner
        self.angles = {}  # by matrix index: the unbound angle of a rotation, whose matrix here is its Pauli axis

    def block(self, items, qubits=(), length=0.0):
        """The steps of a circuit, or of a branch that occupies `qubits` for the time `length`."""
        # A qubit waits from the end of whatever last acted on it, so delays and gaps merge. Until its first
        # instruction it is in 0, which relaxation leaves alone.
        idle_since = dict.fromkeys(qubits, -length)
        steps = []
        for item, (start, stop) in zip(items, self.device.schedule(items)[0], strict=True):
            if item.kind in ("delay", "barrier"):
                continue
            for qubit in item.qubits:
                steps += self.relax(qubit, (start - idle_since.get(qubit, start)) * self.waiting)
                idle_since[qubit] = stop
            steps += self.conditional(item, stop - start) if item.kind == "if_else" else self.instruction(item)
        for qubit in qubits:
            steps += self.relax(qubit, -idle_since[qubit] * self.waiting)
        return steps

    def relax(self, qubit, time):
        population, coherence = self.device.rates(qubit)
        # Rounding leaves gaps of far less than a femtosecond between instructions that abut.
        if qubit not in self.position or time < 1e-15 or not coherence:
            return []
        # Damping alone shrinks coherence at half its own rate. Phase flips supply the rest.
        flip = -math.expm1(-time * (coherence - population / 2)) / 2
        return [_step(RELAX, self.position[qubit], p=-math.expm1(-time * population), q=flip)]

    def conditional(self, item, length):
        then, otherwise = (self.block(branch, item.qubits, length) for branch in item.branches)
        return [*item.condition, _step(SKIP_UNLESS, len(then) + 1), *then, _step(SKIP, len(otherwise)), *otherwise]

    def instruction(self, item):
        name = item.operation.name
        # Otherwise a circuit that was not transpiled would quietly run without noise.
        if not self.device.target.instruction_supported(name, item.qubits):
            raise ValueError(f"the target has no {name} on qubits {item.qubits}")
        if item.kind not in ("measure", "reset"):
            return self.gate(item)
        error = self.device.stated(name, item.qubits, "error")
        if error is None and item.kind == "reset":
            error = self.device.stated("measure", item.qubits, "error")
        kind = MEASURE if item.kind == "measure" else RESET
        return [_step(kind, self.position[item.qubits[0]], *item.clbits, p=(error or 0.0) * self.readout)]

    def gate(self, item):
        operation, index = item.operation, len(self.matrices)
        if not isinstance(operation, Gate) or operation.num_qubits not in (1, 2):
            raise ValueError(f"{operation.name} cannot be simulated")
        if operation.name in ROTATION_AXES and operation.is_parameterized():
            matrix = ROTATION_AXES[operation.name]
            self.angles[index] = operation.params[0]
        else:
            matrix = operation.to_matrix()
        self.matrices.append(np.zeros((4, 4), dtype=complex))
        self.matrices[index][: len(matrix), : len(matrix)] = matrix

        a, b = [*(self.position[qubit] for qubit in item.qubits), -1][:2]
        diagonal = np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal())
        steps = [_step(GATE_1 if b < 0 else DIAGONAL_2 if diagonal else GATE_2, a, b, index)]
        if strength := self.device.depolarization(item) * self.gates:
            steps.append(_step(DEPOLARIZE, a, b, p=strength))
        for qubit in item.qubits:
            steps += self.relax(qubit, self.device.duration(item) * self.gates)
        return steps


# Trajectories
#
# Most steps act on one qubit. Rather than sweep the state for each, they multiply into that qubit's `pending` 2 x 2
# matrix, which is applied only when a two-qubit gate or a probability needs it. The state is normalised only when a
# probability is taken.

_kernel = numba.njit(nogil=True, cache=True, fastmath=True, error_model="numpy")
_inline = numba.njit(inline="always", fastmath=True, error_model="numpy")


@_kernel
def _sample(steps, chances, matrices, rotations, angles, num_qubits, rng, bits):
    """Fill `bits` [binding, shot, clbit] with one trajectory for each shot."""
    state = np.empty(1 << num_qubits, dtype=np.complex128)
    pending = np.empty((num_qubits, 2, 2), dtype=np.complex128)
    stack = np.empty(len(steps), dtype=np.bool_)
    bound = matrices.copy()
    for binding in range(bits.shape[0]):
        for column, index in enumerate(rotations):
            cos, sin = math.cos(angles[binding, column] / 2), math.sin(angles[binding, column] / 2)
            for row in range(4):
                for other in range(4):
                    bound[index, row, other] = cos * (row == other) - 1j * sin * matrices[index, row, other]
        for shot in range(bits.shape[1]):
            state[:] = 0
            state[0] = 1
            for qubit in range(num_qubits):
                _clear(pending, qubit)
            _trajectory(steps, chances, bound, state, pending, stack, rng, bits[binding, shot])


@_kernel
def _trajectory(steps, chances, matrices, state, pending, stack, rng, clbits):
    """Run the steps once."""
    at = depth = 0
    while at < len(steps):
        kind, a, b, c = steps[at, 0], steps[at, 1], steps[at, 2], steps[at, 3]
        p, q = chances[at, 0], chances[at, 1]
        at += 1
        if kind == GATE_1:
            _defer(pending, a, matrices[c, 0, 0], matrices[c, 0, 1], matrices[c, 1, 0], matrices[c, 1, 1])
        elif kind == RELAX:
            # A decay has probability p times the population of 1. Drawing the two factors in turn is exact, and the
            # costly one is then rarely needed. Not decaying is evidence for 0, so it shrinks the amplitude of 1.
            if rng.random() < p and rng.random() < _population(state, pending, a):
                _defer(pending, a, 0.0, 1.0, 0.0, 0.0)
            else:
                factor = -math.sqrt(1 - p) if rng.random() < q else math.sqrt(1 - p)
                pending[a, 1, 0] *= factor
                pending[a, 1, 1] *= factor
        elif kind == DEPOLARIZE:
            if rng.random() < p:
                _scramble(pending, a, rng)
                if b >= 0:
                    _scramble(pending, b, rng)
        elif kind == DIAGONAL_2:
            _apply_diagonal(state, pending, a, b, matrices[c])
        elif kind == GATE_2:
            _apply_dense(state, pending, a, b, matrices[c])
        elif kind in (MEASURE, RESET):
            outcome, faulty = rng.random() < _population(state, pending, a), rng.random() < p
            if kind == MEASURE:
                clbits[b] = outcome != faulty
            left_in = outcome if kind == MEASURE else faulty
            pending[a] = 0
            pending[a, int(left_in), int(outcome)] = 1
        elif kind in (PUSH_CLBIT, PUSH_CONSTANT):
            stack[depth] = clbits[a] if kind == PUSH_CLBIT else a == 1
            depth += 1
        elif kind == SKIP_UNLESS:
            depth -= 1
            at += 0 if stack[depth] else a
        elif kind == SKIP:
            at += a
        else:
            depth -= 1
            left, right = stack[depth - 1], stack[depth]
            stack[depth - 1] = left & right if kind == AND else left | right if kind == OR else left ^ right


@_inline
def _clear(pending, qubit):
    pending[qubit, 0, 0] = pending[qubit, 1, 1] = 1
    pending[qubit, 0, 1] = pending[qubit, 1, 0] = 0


@_inline
def _defer(pending, qubit, m00, m01, m10, m11):
    """Follow a qubit's pending matrix with another."""
    for column in range(2):
        upper, lower = pending[qubit, 0, column], pending[qubit, 1, column]
        pending[qubit, 0, column] = m00 * upper + m01 * lower
        pending[qubit, 1, column] = m10 * upper + m11 * lower


@_inline
def _is_diagonal(pending, qubit):
    return pending[qubit, 0, 1] == 0 and pending[qubit, 1, 0] == 0


@_inline
def _with_zero(index, qubit):
    """Insert a 0 at bit `qubit`, so that counting through half of the state visits the indices where it is 0."""
    return index + (index >> qubit << qubit)


@_kernel
def _scramble(pending, qubit, rng):
    """Apply a uniformly random Pauli, up to a phase."""
    if rng.random() < 0.5:
        _defer(pending, qubit, 0.0, 1.0, 1.0, 0.0)
    if rng.random() < 0.5:
        _defer(pending, qubit, 1.0, 0.0, 0.0, -1.0)


@_kernel
def _flush(state, pending, qubit):
    """Apply a qubit's pending matrix to the state."""
    m00, m01, m10, m11 = pending[qubit, 0, 0], pending[qubit, 0, 1], pending[qubit, 1, 0], pending[qubit, 1, 1]
    if m00 == 1 and m11 == 1 and _is_diagonal(pending, qubit):
        return
    for index in range(len(state) // 2):
        low = _with_zero(index, qubit)
        high = low + (1 << qubit)
        state[low], state[high] = m00 * state[low] + m01 * state[high], m10 * state[low] + m11 * state[high]
    _clear(pending, qubit)


@_kernel
def _population(state, pending, qubit):
    """Normalise the state, and return the probability that a qubit is 1."""
    # Pending matrices need not be unitary, so those of the other qubits matter too.
    for other in range(len(pending)):
        _flush(state, pending, other)
    total = excited = 0.0
    for index in range(len(state)):
        weight = state[index].real ** 2 + state[index].imag ** 2
        total += weight
        excited += weight * (index >> qubit & 1)
    state *= 1 / math.sqrt(total)
    return excited / total


@_kernel
def _apply_diagonal(state, pending, a, b, matrix):
    """Apply a diagonal two-qubit gate. Diagonal pending matrices commute with it, and can go on waiting."""
    for qubit in (a, b):
        if not _is_diagonal(pending, qubit):
            _flush(state, pending, qubit)
    for row in range(4):
        phase, offset = matrix[row, row], ((row & 1) << a) + (row >> 1 << b)
        if phase != 1:
            for index in range(len(state) // 4):
                state[_with_zero(_with_zero(index, min(a, b)), max(a, b)) + offset] *= phase


@_kernel
def _apply_dense(state, pending, a, b, matrix):
    """Apply any two-qubit gate. As in Qiskit, qubit a is the low bit of the matrix's index."""
    _flush(state, pending, a)
    _flush(state, pending, b)
    for index in range(len(state) // 4):
        base = _with_zero(_with_zero(index, min(a, b)), max(a, b))
        places = (base, base + (1 << a), base + (1 << b), base + (1 << a) + (1 << b))
        v0, v1, v2, v3 = state[places[0]], state[places[1]], state[places[2]], state[places[3]]
        for row in range(4):
            state[places[row]] = matrix[row, 0] * v0 + matrix[row, 1] * v1 + matrix[row, 2] * v2 + matrix[row, 3] * v3
