"""The surface code that the dynamics of a two-dimensional Ising model needs, with and without mitigation."""

import argparse

from qiskit import QuantumCircuit

from salem_core import CircuitNoise
from salem_qiskit import count_gates
from salem_stim import plan_distance

NOISE = CircuitNoise(two_qubit=1e-3, one_qubit=1e-3, reset=1e-3, measure=1e-3)
PRECISION, SHOTS, MAGIC_ERROR = 0.01, 1e6, 1e-9
NAMES = {"ec": "error correction alone", "extlem": "ExtLEM", "fine": "SALEM"}


def ising(side: int, steps: int) -> QuantumCircuit:
    """Trotter steps of a square lattice in a transverse field. The bonds come in four sets that share no spin."""
    rows = [
        [(side * y + x, side * y + x + 1) for y in range(side) for x in range(first, side - 1, 2)] for first in (0, 1)
    ]
    columns = [
        [(side * y + x, side * (y + 1) + x) for x in range(side) for y in range(first, side - 1, 2)] for first in (0, 1)
    ]
    circuit = QuantumCircuit(side * side)
    for _ in range(steps):
        circuit.rx(0.6, range(side * side))
        for bond in (bond for bonds in rows + columns for bond in bonds):
            circuit.rzz(0.2, *bond)
    return circuit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=10)
    parser.add_argument("--steps", type=int, default=20)
    parser.add_argument("--sample-up-to", type=int, default=9, help="larger distances are extrapolated")
    parser.add_argument("--plot", metavar="FILE")
    args = parser.parse_args()

    counts = count_gates(ising(args.side, args.steps), precision=PRECISION)
    plan = plan_distance(
        counts, NOISE, precision=PRECISION, budget=SHOTS, magic_error=MAGIC_ERROR, sample_up_to=args.sample_up_to
    )
    print(counts)
    for method, cost in plan.smallest.items():
        assert cost is not None
        print(
            f"{NAMES[method]:23} distance {cost.distance:2}, {cost.physical_qubits:7,} qubits, {cost.shots:9,.0f} "
            "shots,"
            f" {cost.logical_errors:.2g} +- {cost.logical_errors_stderr:.1g} logical errors"
            + " (extrapolated)"
            * cost.is_extrapolated
        )
    if args.plot:
        import matplotlib.pyplot as plt

        figure, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
        plan.plot(ax)
        figure.savefig(args.plot, dpi=130)


if __name__ == "__main__":
    main()
