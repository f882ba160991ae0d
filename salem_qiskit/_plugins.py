"""The passes as transpiler stages: ``init_method="salem"`` encodes, and ``scheduling_method="salem"`` mitigates.

A stage takes no arguments, so its options come from ``circuit.metadata["salem"]``.
"""

from collections.abc import Callable
from typing import Any

from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import PassManager, PassManagerConfig, TransformationPass
from qiskit.transpiler.preset_passmanagers.plugin import PassManagerStagePlugin

from salem_qiskit._devices import control_of
from salem_qiskit._passes import EncodePass, SalemPass

_SHARED = ("code", "method", "control")
_ENCODING = ("basis", "resets")
_MITIGATION = ("noise", "threshold", "twirl", "classes", "protocol", "dynamical_decoupling")


class EncodePlugin(PassManagerStagePlugin):
    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        target = pass_manager_config.target
        defaults = {"control": control_of(target), "resets": "reset" in target} if target else {}
        return PassManager([_Configured(EncodePass, _ENCODING, defaults)])


class SalemPlugin(PassManagerStagePlugin):
    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        target = pass_manager_config.target
        defaults = {"control": control_of(target) if target else "full", "noise": target}
        return PassManager([_Configured(_salem_pass, _MITIGATION, defaults)])


def _salem_pass(noise: Any, **options: Any) -> SalemPass:
    if noise is None or (
        hasattr(noise, "operation_names")
        and not any(each and each.error for name in noise.operation_names for each in noise[name].values())
    ):
        raise ValueError('the target has no error rates: give the noise in circuit.metadata["salem"]["noise"]')
    return SalemPass(noise, **options)


class _Configured(TransformationPass):
    def __init__(
        self, make: Callable[..., TransformationPass], keys: tuple[str, ...], defaults: dict[str, Any]
    ) -> None:
        super().__init__()
        self._make, self._keys, self._defaults = make, keys, defaults

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        given, known = dag.metadata.get("salem", {}), _SHARED + _ENCODING + _MITIGATION
        if unknown := set(given) - set(known):
            raise ValueError(f'unknown options {sorted(unknown)} in metadata["salem"]: use {", ".join(known)}')
        inner = self._make(**self._defaults | {key: given[key] for key in _SHARED + self._keys if key in given})
        inner.property_set = self.property_set
        return inner.run(dag)
