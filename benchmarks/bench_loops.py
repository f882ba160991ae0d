"""A repeated call of the Estimator on one ansatz, against ``StatevectorEstimator``; and the README's first runs."""

import os
import re
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp

from salem_qiskit import SalemEstimator

CALLS = 30


def observables(width: int) -> dict[str, SparsePauliOp]:
    bonds = [("ZZ", [qubit, qubit + 1], 1) for qubit in range(width - 1)]
    ising = SparsePauliOp.from_sparse_list([*bonds, *(("X", [qubit], 1) for qubit in range(width))], width)
    return {"one Pauli": SparsePauliOp("Z" * width), "Ising energy a site": ising / width}


def repeated_calls(width: int) -> None:
    ansatz, rng = efficient_su2(width, reps=2), np.random.default_rng(0)
    for name, observable in observables(width).items():
        estimators, seconds = (SalemEstimator(seed=1, workers=1), StatevectorEstimator()), np.zeros((CALLS, 2))
        for call, index in np.ndindex(seconds.shape):
            pub = ansatz, observable, rng.uniform(-np.pi, np.pi, ansatz.num_parameters)
            start = time.process_time()
            estimators[index].run([pub]).result()
            seconds[call, index] = time.process_time() - start
        ours, peer = np.median(seconds[1:], axis=0) * 1e3
        print(f"{width} qubits, {name}: {ours:.1f} ms a call against {peer:.1f} ms, {ours / peer:.1f} times")


def readme_runs() -> None:
    """In new processes, the first of which finds no compiled kernel."""
    example = re.findall(r"```python\n(.*?)```", (Path(__file__).parent.parent / "README.md").read_text(), re.DOTALL)[0]
    with tempfile.TemporaryDirectory() as cache:
        for name in ("first", "second"):
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", example], env=environment, check=True, capture_output=True)
            print(f"the README's {name} run: {sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for qubits in (4, 8):
        repeated_calls(qubits)
    readme_runs()
