"""The memory run against stim merely sampling the non-adaptive flagged round, and its scaling.

The two do different work: our simulator jumps over the cycles without a fault, and stim samples every cycle.
"""

import resource
import time

import stim

from salem_core import CircuitNoise, Plan, characterize, get_code, memory_program, simulate

P, VOLUME, SHOTS = 4e-4, 20480, 20_000
NOISE = CircuitNoise(two_qubit=P, reset=P / 2, measure=P / 2)


def core_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def flagged_round():
    lines = {"reset": f"R {{0}}\nX_ERROR({P / 2}) {{0}}", "measure": f"X_ERROR({P / 2}) {{0}}\nM {{0}}", "h": "H {0}"}
    lines["cx"] = f"CX {{0}} {{1}}\nDEPOLARIZE2({P}) {{0}} {{1}}"
    stages = get_code("steane").cycle.stages[:6]
    return stim.Circuit("\n".join(lines[op.name].format(*op.qubits) for stage in stages for op in stage.operations))


def stim_rate():
    """Cycles per core-second of stim's measurement sampler, at the best of several circuit lengths."""

    def rate(rounds):
        sampler = (flagged_round() * rounds).compile_sampler()
        return 2**22 / core_seconds(lambda: sampler.sample(2**22 // rounds, bit_packed=True))

    return max(map(rate, (4, 16, 64, 256, 1024)))


def run(method, volume=VOLUME, shots=SHOTS):
    """Core-seconds, planning included."""

    def work():
        program = memory_program(volume, noise=NOISE)
        simulate(program, Plan(characterize(program, method)), shots, seed=1).estimates()

    return core_seconds(work)


run("extlem", 10, 10)
sampled = stim_rate()
print(f"stim, flagged round: {sampled:.2g} cycles per core-second")
# These methods run every shot to its end, so every cycle counted is covered, though the quiet ones are skipped.
for method in ("extlem", "inv-inv", "fine"):
    rate = VOLUME * SHOTS / run(method)
    print(f"{method}: {rate:.2g} cycles per core-second, {rate / sampled:.1f} times stim's sampler")
base = run("inv-inv")
print(f"ten times the shots: {run('inv-inv', shots=10 * SHOTS) / base:.1f} times the time")
print(f"ten times the depth: {run('inv-inv', volume=10 * VOLUME) / base:.1f} times the time")
print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
