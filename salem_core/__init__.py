"""Syndrome-aware logical error mitigation, independent of any circuit framework.

>>> noise = CircuitNoise(two_qubit=1e-3, reset=5e-4, measure=5e-4)
>>> program = memory_program(1000, noise=noise)
>>> plan = Plan(characterize(program, "inv-rej"))
>>> (estimate,) = simulate(program, plan, 20_000, seed=1).estimates()
>>> abs(estimate.value - 1) < 3 * estimate.stderr
True
"""

from salem_core._cache import reset_cache
from salem_core._channels.channel import PauliChannel, SingularChannelError
from salem_core._circuits.gates import Gate
from salem_core._circuits.program import Program, encode, memory_program
from salem_core._codes.code import Code
from salem_core._codes.custom import code_from_stabilizers
from salem_core._codes.gadget import Gadget
from salem_core._codes.iceberg import iceberg
from salem_core._codes.library import get_code
from salem_core._codes.noise import CircuitNoise
from salem_core._codes.tolerance import fault_tolerance
from salem_core._p2lc.characterization import Characterization
from salem_core._p2lc.transition import TransitionTensor, transition_tensor
from salem_core._plans.characterize import characterize
from salem_core._plans.methods import METHODS
from salem_core._plans.plan import Plan
from salem_core._simulator.simulate import simulate
from salem_core._statistics.estimate import Estimate, NoEstimateError
from salem_core._statistics.protocols import Extrapolation, GlobalInversion, MitigationProtocol, Power
from salem_core._statistics.tally import Tally

__all__ = [
    "METHODS",
    "Characterization",
    "CircuitNoise",
    "Code",
    "Estimate",
    "Extrapolation",
    "Gadget",
    "Gate",
    "GlobalInversion",
    "MitigationProtocol",
    "NoEstimateError",
    "PauliChannel",
    "Plan",
    "Power",
    "Program",
    "SingularChannelError",
    "Tally",
    "TransitionTensor",
    "characterize",
    "code_from_stabilizers",
    "encode",
    "fault_tolerance",
    "get_code",
    "iceberg",
    "memory_program",
    "reset_cache",
    "simulate",
    "transition_tensor",
]
