"""The experiment that a user means: its circuit or model, what is asked of its shots, and how to simulate them."""

from salem_stim._experiment.doubts import (
    generic_noise_doubt,
    listed,
    loss_doubts,
    model_doubts,
    parity_doubts,
    random_observables,
    reference_doubts,
)
from salem_stim._experiment.exposure import exposed_products
from salem_stim._experiment.question import Question
from salem_stim._experiment.simulation import ErasureSimulation, Simulation
from salem_stim._experiment.subject import Given, Program, Subject
from salem_stim._experiment.view import ProductClassifier, View, checked_answers, fired_by, flipped_by

__all__ = [
    "ErasureSimulation",
    "Given",
    "ProductClassifier",
    "Program",
    "Question",
    "Simulation",
    "Subject",
    "View",
    "checked_answers",
    "exposed_products",
    "fired_by",
    "flipped_by",
    "generic_noise_doubt",
    "listed",
    "loss_doubts",
    "model_doubts",
    "parity_doubts",
    "random_observables",
    "reference_doubts",
]
