"""What a user gives as the experiment: a Clifford circuit, one with rotations, or an error model alone."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Literal, TypeAlias, Union

import numpy as np
import stim

from salem_core._execution import PathLike
from salem_stim._cirq import as_stim, is_cirq
from salem_stim._experiment.exposure import exposed_products
from salem_stim._experiment.generic_noise import with_generic_noise
from salem_stim._experiment.simulation import ErasureSimulation, LossSimulation, RotationSimulation, Simulation
from salem_stim._experiment.view import View
from salem_stim._frames import FrameModel, frame_model, has_rotations
from salem_stim._inputs import (
    Postselect,
    Product,
    RandomObservableError,
    RecordedShots,
    Recording,
    check_circuit_size,
    check_event_order,
    check_measurable,
    check_model_size,
    check_tags,
    compact,
    error_model,
    list_errors,
    parse_postselection,
    parse_text,
    read_circuit_or_dem,
    tagged_postselection,
)
from salem_stim._loss import Losses, declares_loss, derive_losses, with_learned_loss

if TYPE_CHECKING:
    import cirq

Program: TypeAlias = stim.Circuit | stim.DetectorErrorModel
Given: TypeAlias = Union[Program, PathLike, "cirq.AbstractCircuit"]
"""A ``str`` is stim text, and any other path names a file."""


class Subject:
    """
    Attributes:
        program: As it was given, with its rotations in tags.
        dem: The error model that stands in for the circuit's noise, if any.
    """

    def __init__(self, given: Given, dem: stim.DetectorErrorModel | None = None) -> None:
        self.program, self.dem = _program(given), dem
        self._circuit = self.program
        if isinstance(self.program, stim.DetectorErrorModel):
            if dem is not None:
                raise ValueError("an error model was given in place of the circuit, so there can be no other as dem")
            check_model_size(self.program)
            self._circuit, self.dem = _empty_circuit(self.program), self.program
        check_circuit_size(self._circuit)
        check_tags(self.program)
        if dem is not None:
            check_tags(dem)
        self.has_rotations = has_rotations(self._circuit)
        self.declares_loss = declares_loss(self._circuit)
        self._circuit = compact(self._circuit).circuit

    @property
    def source(self) -> Literal["circuit", "dem"]:
        return "circuit" if self.dem is None else "dem"

    @property
    def clifford(self) -> stim.Circuit:
        """It has the experiment's measurements, detectors and observables."""
        return self.frames.twin if self.has_rotations and self.frames else self._circuit

    @cached_property
    def frames(self) -> FrameModel | None:
        """None where stim can analyse the circuit as it stands."""
        if not self.has_rotations:
            try:
                error_model(self._circuit.without_noise())
            except RandomObservableError:
                pass
            else:
                return None
        return frame_model(self._circuit)

    @cached_property
    def analysed(self) -> stim.Circuit:
        """Its observables are deterministic, and flip where the experiment's are wrong."""
        return self._circuit if self.frames is None else self.frames.circuit()

    @cached_property
    def model(self) -> stim.DetectorErrorModel:
        return error_model(self.analysed, self.dem)

    @cached_property
    def gauge_detectors(self) -> list[int]:
        """Those that are random without noise."""
        errors = list_errors(error_model(self.analysed.without_noise()))
        return sorted({detector for error in errors for _, fired, _ in error for detector in fired})

    @cached_property
    def with_own_noise(self) -> "Subject":
        """The circuit without ``dem``, and with generic noise if it has none."""
        own = self if self.dem is None else Subject(self._circuit)
        is_noisy = any(error[0][0] != 0.5 for error in list_errors(own.model))
        return own if is_noisy else self.with_generic_noise

    @cached_property
    def with_generic_noise(self) -> "Subject":
        """On top of the circuit's own."""
        return Subject(with_generic_noise(self._circuit))

    @cached_property
    def tagged_detectors(self) -> tuple[int, ...]:
        """Those that are tagged for post-selection, in the circuit or in the error model."""
        return tagged_postselection(self.program, self.dem)

    def postselected(self, postselect: Postselect) -> tuple[int, ...]:
        """The detectors that were asked for, and the tagged ones."""
        return tuple(sorted({*parse_postselection(postselect, self.program), *self.tagged_detectors}))

    def are_known(self, products: Sequence[Product]) -> bool:
        return all(map(self.is_known, products))

    def is_known(self, product: Product) -> bool:
        """Whether every shot would have the same outcome without noise."""
        return not (self.has_rotations or (self.frames and self.frames.is_random(product)))

    def open(self, shots: RecordedShots) -> Recording:
        """With the observables' flips or, for a circuit with rotations, their own parities."""
        if not isinstance(shots, RecordedShots):
            raise TypeError(f"recorded shots must be a RecordedShots, not {type(shots).__name__}")
        if self.declares_loss and shots.measurements is None:
            raise ValueError(
                "the circuit declares qubit loss, which detection events do not show: give the raw measurements, with "
                "2 for a lost qubit, or take I_ERROR[loss] out of the circuit"
            )
        if shots.measurements is None:
            recording = shots._open(self.clifford)
            model = self.with_own_noise.model if self.dem is None else self.model
            check_event_order(recording, model, self.clifford.num_detectors)
            return recording
        if not self.has_rotations:
            return shots._open(self.clifford)
        if self._circuit.num_sweep_bits:
            raise ValueError(
                "a sweep bit can negate a rotation, which no flip of an observable undoes: give each setting of the "
                "sweep bits a circuit of its own"
            )
        return shots._open(self.clifford).flipped(self.clifford.reference_detector_and_observable_signs()[1])

    def losses(self, *recordings: Recording) -> Losses | None:
        """What lost readings say, if the circuit or any of the recordings has some. These then give the rates."""
        totals = [each.shots * each.lost for each in recordings if each.lost is not None]
        if not (totals or self.declares_loss):
            return None
        if not self._circuit.num_measurements:
            raise ValueError("I_ERROR[loss] stands for qubit loss, which needs a circuit that measures its qubits")
        lost = sum(totals, np.zeros(self._circuit.num_measurements))
        is_exposed = bool(self.frames) and any(exposed_products(self.clifford, View.plain(self.program).products))
        shares = lost / sum(each.shots for each in recordings) if recordings else None
        return derive_losses(self.analysed, shares, is_exposed)

    def can_miss_gates(self, products: Sequence[Product]) -> bool:
        """Whether a simulation in which lost qubits really miss their gates can tell the flips of these products."""
        try:
            check_measurable(self._circuit)
        except ValueError:
            return False
        return self.dem is None and self.are_known(products)

    def flip_simulation(self, view: View) -> Simulation:
        """For a calibration. Its observables flip where the experiment's are wrong."""
        source, losses = self.analysed if self.dem is None else self.model, view.losses
        if losses is None:
            return Simulation(source)
        if not self.can_miss_gates(view.products):
            return ErasureSimulation(source, losses)
        lossy = self._circuit if self.declares_loss else with_learned_loss(self._circuit, losses.rates)
        return LossSimulation(lossy, losses)

    def simulation(self, model: stim.DetectorErrorModel | None, losses: Losses | None = None) -> Simulation:
        """Of the experiment itself, or else of the ``model`` that stands in for its noise."""
        if self.declares_loss and self.has_rotations:
            raise ValueError(
                "I_ERROR[loss] stands for qubit loss, which cannot be simulated together with T gates or rotations: "
                "give recorded shots"
            )
        if model is None and self.declares_loss and losses:
            check_measurable(self._circuit)
            return LossSimulation(self._circuit, losses)
        if model is None:
            return RotationSimulation(self._circuit, self.clifford) if self.has_rotations else Simulation(self._circuit)
        if self.frames is not None:
            raise ValueError(
                "an error model says how outcomes flip and not what they are, so it cannot simulate a circuit with "
                "rotations or random observables: put the noise in the circuit, or give recorded shots"
            )
        return ErasureSimulation(model, losses) if losses else Simulation(model)


def _program(given: Given) -> Program:
    if isinstance(given, str):
        return parse_text(given)
    if isinstance(given, os.PathLike):
        return read_circuit_or_dem(given)
    if is_cirq(given):
        return as_stim(given)
    if not isinstance(given, stim.Circuit | stim.DetectorErrorModel):
        raise TypeError(
            "circuit must be a stim.Circuit, a stim.DetectorErrorModel, a cirq.Circuit, text or a Path, "
            f"not {type(given).__name__}"
        )
    return given


def _empty_circuit(dem: stim.DetectorErrorModel) -> stim.Circuit:
    """With as many detectors and observables."""
    if not dem.num_observables:
        raise ValueError("the error model has no observable, so there is nothing to estimate: let an error flip L0")
    return stim.Circuit("DETECTOR") * dem.num_detectors + stim.Circuit(f"OBSERVABLE_INCLUDE({dem.num_observables - 1})")
