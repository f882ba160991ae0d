"""Two cores against one, in wall time: the median of five alternating runs. Run it on an otherwise idle machine."""

import time

import numpy as np

import salem_stim
from salem_cli._paper.study import surface_memory
from salem_core import CircuitNoise, Plan, characterize, memory_program, simulate

program = memory_program(20480, noise=CircuitNoise(two_qubit=4e-4, reset=2e-4, measure=2e-4))
plan = Plan(characterize(program, "inv-inv"))
circuit = surface_memory(5, 7e-3)
calibration = salem_stim.calibrate(circuit, classifier="gap", seed=1)
simulate(program, plan, 10)

for name, work in {
    "Steane memory, threads": lambda workers: simulate(program, plan, 60_000, seed=1, workers=workers).estimates(),
    "d=5 gap, processes": lambda workers: salem_stim.estimate(
        circuit, 4 * 10**6, calibration=calibration, seed=1, workers=workers
    ),
}.items():
    seconds, results = [], []
    for workers in (1, 2) * 5:
        start = time.perf_counter()
        results.append(work(workers))
        seconds.append(time.perf_counter() - start)
    ratios = np.divide(seconds[::2], seconds[1::2])
    print(f"{name}: {np.median(seconds[::2]):.1f} s on one core; on two, {np.median(ratios):.2f} of {ratios.round(2)}")
    assert all(result == results[0] for result in results)
