"""The error model that drives the decoder, checked against its circuit."""

import re

import stim

from salem_core._doubts import Doubt
from salem_stim._inputs.circuits import exact_text
from salem_stim._inputs.limits import check_circuit_size, check_model_size
from salem_stim._inputs.qubits import compact
from salem_stim._inputs.text import first_sentence

_FULLY_MIXING = {"DEPOLARIZE1": 3 / 4, "DEPOLARIZE2": 15 / 16}
_DEPOLARIZATION = re.compile(r"^ *(DEPOLARIZE[12])(?:\[[^\]]*\])?\(([^)]*)\)", re.MULTILINE)


class RandomObservableError(ValueError):
    """An observable has no fixed value without noise, so stim gives no error model."""


def error_model(circuit: stim.Circuit, dem: stim.DetectorErrorModel | None = None) -> stim.DetectorErrorModel:
    """``dem``, or else the circuit's own model, with the circuit's numbers of detectors and observables.

    The circuit's model is decomposed into edges where stim can, and keeps the other errors whole. It takes
    disjoint errors as independent, and depolarization beyond fully mixing as fully mixing. It may hold loops,
    errors of probability 1, and errors of probability 1/2 for detectors that are random without noise.
    """
    check_circuit_size(circuit)
    if circuit.num_observables == 0:
        raise ValueError("the circuit has no observable, so there is nothing to estimate: add an OBSERVABLE_INCLUDE")
    circuit = compact(circuit).circuit
    if dem is None:
        return _analyze(circuit)
    check_model_size(dem)
    _analyze(circuit.without_noise())
    _check_coordinates(dem, circuit)
    return dem if _size(dem) == _size(circuit) else _padded(dem, circuit)


def _analyze(circuit: stim.Circuit, *, decompose: bool = True) -> stim.DetectorErrorModel:
    try:
        return circuit.detector_error_model(
            approximate_disjoint_errors=True,
            allow_gauge_detectors=True,
            decompose_errors=decompose,
            ignore_decomposition_failures=decompose,
        )
    except (ValueError, IndexError) as error:
        if "over-mixing" in str(error) and (clamped := _at_most_fully_mixing(circuit)) != circuit:
            return _analyze(clamped)
        if decompose:
            # Decomposition can fail even when told to ignore failures, as on a channel with over 15 symptoms.
            return _analyze(circuit, decompose=False)
        if "non-deterministic" in str(error):
            raise RandomObservableError(_explain(error)) from error
        raise ValueError(f"stim cannot derive the circuit's error model: {first_sentence(error)}") from error


def _at_most_fully_mixing(circuit: stim.Circuit) -> stim.Circuit:
    def clamp(match: re.Match[str]) -> str:
        return f"{match[1]}({min(float(match[2]), _FULLY_MIXING[match[1]])!r})"

    return stim.Circuit(_DEPOLARIZATION.sub(clamp, exact_text(circuit)))


def _explain(error: Exception) -> str:
    names = list(dict.fromkeys(re.findall(r"^ +([DL]\d+)\b", str(error), re.MULTILINE)))
    kinds = " and ".join(
        kind for letter, kind in (("D", "detectors"), ("L", "observables")) if letter in "".join(names)
    )
    return (
        f"the circuit has non-deterministic {kinds or 'detectors or observables'}, among them {', '.join(names[:5])}: "
        "each must have a fixed value without noise, so check its measurements and the bases of the resets"
    )


def _check_coordinates(dem: stim.DetectorErrorModel, circuit: stim.Circuit) -> None:
    """A model whose detectors are the circuit's in another order would have all the right counts."""
    modelled, measured = dem.get_detector_coordinates(), circuit.get_detector_coordinates()
    moved = [index for index, at in measured.items() if at and modelled.get(index) not in (None, [], at)]
    if moved and sorted(modelled.values()) == sorted(measured.values()):
        raise ValueError(
            f"the error model numbers the detectors in another order than the circuit: D{moved[0]} is at "
            f"{modelled[moved[0]]} in the model, and at {measured[moved[0]]} in the circuit"
        )


def _padded(dem: stim.DetectorErrorModel, circuit: stim.Circuit) -> stim.DetectorErrorModel:
    """Declare the last detectors and observables, unless there is a sign that the model is another circuit's."""
    detectors, observables = dem.num_detectors, dem.num_observables
    mismatch = ValueError(f"{_both_sizes(dem, circuit)}: give the model of this circuit")
    if detectors > circuit.num_detectors or observables > circuit.num_observables:
        raise mismatch
    own = _analyze(circuit)
    if own.num_errors:
        if _flips_beyond(own, detectors, observables):
            raise mismatch
    elif 0 < detectors < circuit.num_detectors and dem.get_detector_coordinates([detectors - 1])[detectors - 1]:
        raise mismatch  # A model that gives its detectors coordinates lists the unused ones too.
    # The declarations go first, where no shift_detectors applies.
    lines = [f"detector D{circuit.num_detectors - 1}"] if detectors < circuit.num_detectors else []
    lines += [f"logical_observable L{circuit.num_observables - 1}"] if observables < circuit.num_observables else []
    return stim.DetectorErrorModel("\n".join(lines)) + dem


def padding_doubts(circuit: stim.Circuit, dem: stim.DetectorErrorModel | None) -> list[Doubt]:
    """For a model that ``error_model`` takes. Only the circuit's own noise can show that it lacks no error."""
    if dem is None or _size(dem) == _size(circuit) or _analyze(compact(circuit).circuit).num_errors:
        return []
    message = (
        f"{_both_sizes(dem, circuit)}: the missing ones are taken to be free of errors. If they are, declare them in "
        "the model, and else give the model of this circuit"
    )
    return [Doubt("assumption", message)]


def _size(program: stim.Circuit | stim.DetectorErrorModel) -> tuple[int, int]:
    return program.num_detectors, program.num_observables


def _both_sizes(dem: stim.DetectorErrorModel, circuit: stim.Circuit) -> str:
    return (
        f"the error model has {dem.num_detectors} detectors and {dem.num_observables} observables, "
        f"but the circuit has {circuit.num_detectors} and {circuit.num_observables}"
    )


def _flips_beyond(dem: stim.DetectorErrorModel, detectors: int, observables: int) -> bool:
    lines = str(dem.flattened()).split("\n")
    errors = stim.DetectorErrorModel("\n".join(line for line in lines if line.startswith("error")))
    return errors.num_detectors > detectors or errors.num_observables > observables
