"""What a release shows its users: its signatures, its flags, and some seeded results.

``files/release_0_1.json`` and ``files/0_2/release.json`` hold the output of ``snapshot()`` for each release.
"""

import argparse
import importlib
import inspect

import stim
from qiskit import QuantumCircuit

import salem_stim
from salem_cli._main import make_parser
from salem_core import METHODS, CircuitNoise, Plan, characterize, memory_program, simulate
from salem_qiskit import SalemEstimator

MODULES = ["salem_core", "salem_core.analysis", "salem_core.plots", "salem_qiskit", "salem_stim"]
NOISE = CircuitNoise(two_qubit=0.02, reset=0.01, measure=0.01)
PROGRAM = memory_program(5, code="repetition-3", noise=CircuitNoise(two_qubit=1e-2))
STIM_CIRCUIT = stim.Circuit.generated(
    "repetition_code:memory", distance=3, rounds=3, after_clifford_depolarization=0.03
)


def snapshot():
    return {"signatures": signatures(), "flags": flags(), "results": results()}


def signatures():
    """For each public name and each public member of a class: its parameters, if it can be called."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{module.__name__}.{name}"] = _parameters(value)
            for owner in (each for each in getattr(value, "__mro__", ()) if each.__module__.startswith("salem")):
                members = {*vars(owner), *getattr(owner, "__annotations__", ())}
                for member in sorted(each for each in members if not each.startswith("_")):
                    found[f"{module.__name__}.{name}.{member}"] = _parameters(getattr(value, member, None))
    return found


def _parameters(value):
    """Each as text: * if it is keyword-only or ** if it takes any keywords, its name, and its default."""
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return []
    stars = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        stars.get(each.kind, "") + each.name + f"={each.default!r}" * (each.default is not each.empty)
        for each in parameters
        if not each.name.startswith("_")
    ]


def flags():
    (commands,) = (each for each in make_parser()._actions if isinstance(each, argparse._SubParsersAction))
    return {
        name: sorted(flag for action in parser._actions for flag in action.option_strings or [action.dest])
        for name, parser in commands.choices.items()
    }


def results():
    """Values with their error bars, through each front end."""
    found = {}
    circuit = QuantumCircuit(1)
    circuit.ry(0.8, 0)
    for method in METHODS:
        (estimate,) = simulate(PROGRAM, Plan(characterize(PROGRAM, method)), 20_000, seed=1).estimates()
        found[f"core {method}"] = [estimate.value, estimate.stderr]
        data = SalemEstimator(None, "repetition-3", NOISE, method, seed=1).run([(circuit, "Z")]).result()[0].data
        found[f"qiskit {method}"] = [float(data.evs), float(data.stds)]
    calibration = salem_stim.calibrate(STIM_CIRCUIT, classifier="gap", precision=0.05, seed=1)
    estimates = salem_stim.estimate(STIM_CIRCUIT, 20_000, methods=METHODS, calibration=calibration, seed=1)
    return found | {
        f"stim {method}": [each.value, each.stderr] for method, each in zip(METHODS, estimates, strict=True)
    }
