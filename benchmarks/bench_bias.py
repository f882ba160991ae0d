"""The bias that mitigation leaves: from the light cone, from negated angles, and from taking blocks as independent."""

import argparse
import sys
from pathlib import Path

import numpy as np

from salem_core import CircuitNoise, Gate, Plan, characterize, code_from_stabilizers, encode, memory_program, simulate

# The exact sums are those of the tests, which are not installed.
sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.core.exact import bloch_map, exact_bloch

FIVE_QUBIT = code_from_stabilizers(["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"], name="five-qubit")

# The gates, the basis, and observables whose ideal value is 1.
CIRCUITS = {
    "20 CX on one pair": ([Gate("cx", (0, 1))] * 20, "ZZ", ["ZI", "IZ", "ZZ"]),
    "GHZ chain of 10": (
        [Gate("h", (0,)), *(Gate("cx", (q, q + 1)) for q in range(9))],
        "Z" * 10,
        ["ZIIIIIIIIZ", "IIIIZZIIII", "ZZZZZZZZZZ"],
    ),
}


def noise(p):
    return CircuitNoise(two_qubit=p, reset=p / 2, measure=p / 2)


def rotations(_):
    """Exact sums over all faults, for 200 layers of H and rz(0.7) on one Steane block, up to the readout."""
    layer = [Gate("h", (0,), cycle=False), Gate("rz", (0,), 0.7)]
    program = encode(layer * 200, "Z", noise=noise(1e-3))
    ideal = (np.linalg.matrix_power(bloch_map(layer, False), 200) @ [1, 0, 0, 1])[1:]
    for method in ("ec", "ec-ps", "extlem", "inv-rej", "inv-inv", "fine"):
        plan = Plan(characterize(program, method, threshold=0.2))
        error = np.linalg.norm(exact_bloch(program, plan, stop=-1)[0] - ideal)
        print(f"rotations, {method}: the Bloch vector is off by {error:.1e}, overhead {plan.overhead:.1f}", flush=True)


def history(shots):
    """What a short light cone misses, with rejection on Steane's code and with ``fine`` on a code without flags."""
    for p in (4e-5, 4e-4):
        program = memory_program(1000, noise=noise(p))
        ec = 1 - exact_bloch(program, Plan(characterize(program, "ec-ps", threshold=0.2)))[0][2]
        for length in (2, 3):
            plan = Plan(characterize(program, "inv-rej", threshold=0.2, history=length))
            share = (exact_bloch(program, plan)[0][2] - 1) / ec
            print(f"Steane memory, p={p:g}, inv-rej, history {length}: the bias is {share:+.2%} of that of ec-ps")
    program = memory_program(100, code=FIVE_QUBIT, noise=noise(1e-3))
    for length in (3, None):
        found = characterize(program, "fine", history=length)
        (result,) = simulate(program, Plan(found), shots // 10, seed=1, workers=1).estimates()
        print(f"five-qubit memory, fine, history {found.history}: {result.value - 1:+.4f} +- {result.stderr:.4f}")


def worst(program, method, observables, shots):
    """The estimated bias, and the result that is furthest from 1."""
    found = characterize(program, method)
    results = simulate(program, Plan(found), shots, observables=observables, seed=1, workers=1).estimates()
    return found.block_bias, max(results, key=lambda result: abs(result.value - 1))


def blocks(shots):
    """``Characterization.block_bias`` against simulation. The worst of three results overstates a bias near zero."""
    for name, (gates, basis, observables) in CIRCUITS.items():
        for code, p in [("repetition-3", 2e-2), ("steane", 3e-3), (FIVE_QUBIT, 1e-3)]:
            program = encode(gates, basis, code=code, noise=noise(p))
            _, plain = worst(program, "ec", observables, shots // 100)
            print(f"{name}, {getattr(code, 'name', code)}, p={p:g}: ec is off by {plain.value - 1:+.2f}")
            for method in ("inv-rej", "fine"):
                estimated, result = worst(program, method, observables, shots)
                print(
                    f"  {method}: block_bias {estimated:.5f}, simulated {result.value - 1:+.5f} +- {result.stderr:.5f}",
                    flush=True,
                )


def main():
    parts = {part.__name__: part for part in (rotations, history, blocks)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", choices=parts, action="append", help="(default: all)")
    parser.add_argument("--shots", type=int, default=10_000_000, help="for each mitigated value of the part blocks")
    arguments = parser.parse_args()
    for name in arguments.part or parts:
        parts[name](arguments.shots)


if __name__ == "__main__":
    main()
