"""Syndrome-aware logical error mitigation, independent of any circuit framework.

>>> noise = CircuitNoise(two_qubit=1e-3, reset=5e-4, measure=5e-4)
>>> program = memory_program(1000, noise=noise)
>>> plan = Plan(characterize(program, "inv-rej"))
>>> (estimate,) = simulate(program, plan, 20_000, seed=1).estimates()
>>> abs(estimate.value - 1) < 3 * estimate.stderr
True
"""

from salem_core._algebra import PauliChannel, SingularChannelError
from salem_core._channels import Characterization
from salem_core._characterization import TransitionTensor, characterize, transition_tensor
from salem_core._circuits import (
    CircuitNoise,
    Code,
    Gadget,
    Gate,
    Program,
    code_from_stabilizers,
    encode,
    fault_tolerance,
    get_code,
    iceberg,
    memory_program,
)
from salem_core._doubts import Doubt
from salem_core._execution import reset_cache
from salem_core._mitigation import (
    METHODS,
    Estimate,
    Extrapolation,
    GlobalInversion,
    MitigationProtocol,
    NoEstimateError,
    Plan,
    Power,
    Tally,
)
from salem_core._shots import simulate

__version__ = "0.2.0"

__all__ = [
    "METHODS",
    "Characterization",
    "CircuitNoise",
    "Code",
    "Doubt",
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
