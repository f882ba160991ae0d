"""Surface codes in the Estimator: their layers, the layer model against whole circuits, coverage, and speed."""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorEstimator

from salem_core import Gate, Plan, characterize, encode
from salem_core._characterization import CALIBRATION, allocate, layer_contexts, outcomes_of
from salem_core._circuits import LAYERS, sampled_from
from salem_core._execution import Runner
from salem_core._mitigation import log_mean_weight
from salem_core._shots import PreparedProgram
from salem_qiskit import SalemEstimator
from salem_stim import surface_code

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.helpers import MITIGATING
from tests.qiskit_plugin.test_large_code_error_bars import CASES, smallest_pools, spreads
from tests.qiskit_plugin.test_large_codes import ALGORITHMS
from tests.stim_plugin.codes import uniform_noise
from tests.stim_plugin.test_layer_samples import failure_rates

QUBITS = 8


def layers(args: argparse.Namespace) -> None:
    """Each layer's logical error rate, and the blowup rate of `fine`."""
    for distance in args.distances:
        code, cells = surface_code(distance, seconds=130), []
        for layer in LAYERS:
            sampled = sampled_from(code, layer, uniform_noise(args.p or 1e-3))
            sizes = allocate({sampled: 1}, 0.1, None, is_relative=True)
            found, (context,) = (
                outcomes_of(sampled, sizes, CALIBRATION),
                layer_contexts({sampled: 1}, sizes, "fine", None, 2),
            )
            rate = -log_mean_weight(context.layer, context.layer.inversion) / found.error_rate
            cells.append(
                f"{layer} {found.error_rate:.2e} +- {found.error_rate_variance**0.5 / found.error_rate:.0%} "
                f"({rate:.1f})"
            )
        print(f"d = {distance}:", ", ".join(cells), flush=True)


def whole(args: argparse.Namespace) -> None:
    """A Clifford circuit with no noiseless round, decoded as one."""
    for distance in args.distances:
        noise = uniform_noise(args.p or 3e-3)
        found, model = failure_rates(surface_code(distance), noise, args.shots)
        unpadded = failure_rates(surface_code(distance, padding=0), noise, 1)[1]
        print(
            f"d = {distance}: whole {found:.2e}, over the model {found / model:.2f}, without padding "
            f"{found / unpadded:.2f}"
        )


def coverage(args: argparse.Namespace) -> None:
    """Of two-sigma intervals over 200 seeds, and how far off error correction alone is."""
    for distance in args.distances:
        for name in args.circuits:
            circuit, noises, precision = ALGORITHMS[name]
            pub, p = circuit(), noises.get(distance, max(noises.values()))
            exact = StatevectorEstimator().run([pub]).result()[0].data.evs
            for method in ["ec", *MITIGATING]:
                options = {"code": f"surface-{distance}", "noise": uniform_noise(args.p or p), "method": method}
                estimator = SalemEstimator(**options, seed=np.random.default_rng(1), unmitigated=False)
                results = [
                    estimator.run([pub], precision=precision).result()[0] for _ in range(10 if method == "ec" else 200)
                ]
                deviations = np.array([(each.data.evs - exact) / each.data.stds for each in results])
                print(
                    f"d = {distance} {name:8} {method:10} covers {np.mean(np.abs(deviations) < 2):6.1%}, largest mean "
                    f"deviation {np.abs(deviations.mean(axis=0)).max():5.2f}, {results[0].metadata['shots']:,} shots",
                    flush=True,
                )


def pulls(args: argparse.Namespace) -> None:
    """Of each kind of value over 30 seeds, each with pools of its own, which are so small that they dominate."""
    with tempfile.TemporaryDirectory() as folder, smallest_pools(folder):
        for name, case in CASES.items():
            found = spreads(case, min(args.distances), args.p or 4e-3)
            stated, without, worst = (
                f"{np.mean(each**2) ** 0.5:.2f} ({each.min():.2f} to {each.max():.2f})" for each in found
            )
            print(f"{name:26} {stated}; without the pools {without}; with their worst case {worst}", flush=True)


def t_circuit(t_gates: int) -> list[Gate]:
    """Rounds of H and T on every qubit, and CX between neighbours in turn."""
    gates = []
    for step in range(t_gates // QUBITS):
        gates += [
            Gate(name, (qubit,), angle) for qubit in range(QUBITS) for name, angle in (("h", 0), ("rz", np.pi / 4))
        ]
        gates += [Gate("cx", (qubit, (qubit + 1) % QUBITS)) for qubit in range(step % 2, QUBITS, 2)]
    return gates


def one_run(_: argparse.Namespace) -> None:
    circuit = QuantumCircuit(QUBITS)
    for name, qubits, *_ in t_circuit(1000):
        getattr(circuit, name.replace("rz", "t"))(*qubits)
    estimator = SalemEstimator(code="surface-7", noise=uniform_noise(1e-3), method="fine", seed=1)
    (result,) = estimator.run([(circuit, "Z" * QUBITS)], precision=0.02).result()
    found = {key: result.metadata[key] for key in ("t_count", "shots", "overhead", "physical_qubits")}
    print(json.dumps(found | {"stderr": float(result.data.stds)}))


def speed(_: argparse.Namespace) -> None:
    """1,000 T gates at distance 7, in a new process with nothing compiled or sampled, and then in another."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"SALEM_CACHE_DIR": folder, "NUMBA_CACHE_DIR": folder}
        for run in ("first", "second"):
            start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
            output = subprocess.check_output([sys.executable, __file__, "one_run"], env=environment, text=True)
            usage = resource.getrusage(resource.RUSAGE_CHILDREN)
            cpu = usage.ru_utime + usage.ru_stime - before.ru_utime - before.ru_stime
            print(
                f"{run}: {time.perf_counter() - start:.0f} s, {cpu:.0f} CPU-s, {usage.ru_maxrss / 1024:.0f} MB, "
                f"{output}",
                end="",
                flush=True,
            )


def depth(_: argparse.Namespace) -> None:
    """CPU time for each shot. Shots share their statevector until their first error, which favours a low depth."""
    previous = None
    for t_gates in (1000, 10_000, 100_000):
        program = encode(t_circuit(t_gates), "Z" * QUBITS, code=surface_code(7), noise=uniform_noise(1e-3))
        plan, shots = Plan(characterize(program, "extlem", precision=10)), 20_000_000 // t_gates
        prepared, runner, observables = PreparedProgram(program, plan), Runner(1), [{program.basis: 1.0}]
        prepared.run(observables, 1, np.random.SeedSequence(0), runner)
        start = time.process_time()
        prepared.run(observables, shots, np.random.SeedSequence(1), runner)
        seconds = (time.process_time() - start) / shots
        ratio = f", {seconds / previous:.1f} times as long" if previous else ""
        print(f"{t_gates:,} T gates: {seconds * 1e6:.0f} us a shot{ratio}", flush=True)
        previous = seconds


PARTS = {part.__name__: part for part in (layers, whole, coverage, pulls, speed, depth, one_run)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS)[:-1], help=", ".join(PARTS))
    parser.add_argument("--distances", type=int, nargs="+", default=[5, 7])
    parser.add_argument("--circuits", nargs="+", choices=ALGORITHMS, default=list(ALGORITHMS))
    parser.add_argument("--p", type=float)
    parser.add_argument("--shots", type=int, default=8000)
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "encoding loses")
    for part in args.parts:
        PARTS[part](args)


if __name__ == "__main__":
    main()
