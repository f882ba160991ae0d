"""Lost and leaked qubits: what a lost reading says, how a classifier is told, and how loss is simulated."""

from salem_stim._loss.classifier import LossClassifier
from salem_stim._loss.derivation import derive_losses
from salem_stim._loss.lives import declares_loss, reads_every_loss, with_learned_loss
from salem_stim._loss.losses import Losses
from salem_stim._loss.program import LossProgram

__all__ = [
    "LossClassifier",
    "LossProgram",
    "Losses",
    "declares_loss",
    "derive_losses",
    "reads_every_loss",
    "with_learned_loss",
]
