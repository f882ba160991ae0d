"""Exact predictions: the Steane code's blowup rates, the price of a rotation, and the error rate of each cycle."""

import math
from unittest.mock import patch

from salem_core import (
    CircuitNoise,
    Gate,
    Plan,
    characterize,
    encode,
    get_code,
    memory_program,
    reset_cache,
    transition_tensor,
)
from salem_core._characterization.exact.grouping import FineGrouping

NOISE = CircuitNoise(two_qubit=4e-4, reset=2e-4, measure=2e-4)
MEMORY = memory_program(8192, noise=NOISE)


def blowup_rate(program, method):
    return Plan(characterize(program, method)).blowup_rate


def booked_at_once():
    """No option selects the paper's convention. It is that of a last layer, which cannot leave errors to the next."""
    reset_cache()
    with patch.object(FineGrouping, "lookahead", return_value=None):
        rate = blowup_rate(MEMORY, "fine")
    reset_cache()
    return rate


def layer_cost(gate, layers=100):
    """What one more layer of this gate adds to the logarithm of the overhead."""
    short, long = (Plan(characterize(encode([gate] * n, "Z", noise=NOISE), "inv-rej")) for n in (layers, 2 * layers))
    return math.log(long.overhead / short.overhead) / layers


for method in ("extlem", "inv-rej", "inv-inv", "inv-msrej", "fine"):
    print(f"8,192 cycles, {method}: {blowup_rate(MEMORY, method):.2f}")
print(f"8,192 cycles, fine with each error booked at once: {booked_at_once():.2f}")
print(f"one cycle on a clean input, fine: {blowup_rate(memory_program(1, noise=NOISE), 'fine'):.2f}")
price = layer_cost(Gate("rz", (0,), 0.7)) / layer_cost(Gate("h", (0,)))
print(f"with inv-rej, an rz costs as much as {price:.0f} H gates")

noisier = CircuitNoise(two_qubit=1e-3, reset=5e-4, measure=5e-4)
for name, adaptive in [("steane", True), ("steane", False), ("surface-3", False)]:
    channel = transition_tensor(get_code(name, adaptive=adaptive), noisier).logical_channel([None, None])[1]
    print(f"{name}, adaptive={adaptive}, p=1e-3: {channel.error_rate:.1e} logical errors a cycle")
