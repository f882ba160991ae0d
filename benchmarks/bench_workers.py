"""Two cores against one, in wall time. Run it on an otherwise idle machine."""

import time

import stim

import salem_stim
from salem_core import CircuitNoise, Plan, characterize, memory_program, simulate

program = memory_program(20480, noise=CircuitNoise(two_qubit=4e-4, reset=2e-4, measure=2e-4))
plan = Plan(characterize(program, "inv-inv"))
noise = dict.fromkeys(
    ["after_clifford_depolarization", "after_reset_flip_probability", "before_measure_flip_probability"], 7e-3
)
circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=5, rounds=5, **noise)
calibration = salem_stim.calibrate(circuit, classifier="gap", seed=1)
simulate(program, plan, 10)

for name, work in {
    "Steane memory, threads": lambda workers: simulate(program, plan, 100_000, seed=1, workers=workers).estimates(),
    "d=5 gap, processes": lambda workers: salem_stim.estimate(
        circuit, 8 * 10**6, calibration=calibration, seed=1, workers=workers
    ),
}.items():
    seconds, results = [], []
    for workers in (1, 2):
        start = time.perf_counter()
        results.append(work(workers))
        seconds.append(time.perf_counter() - start)
    print(f"{name}: {seconds[0]:.1f} s on one core, {seconds[0] / seconds[1]:.2f} times as fast on two")
    assert results[0] == results[1]
