"""Doubts about ways in which a circuit, its error model and its shots can mean different things."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from salem_core._doubts import Doubt, remark
from salem_stim._experiment.subject import Subject
from salem_stim._experiment.view import View, fired_by, flipped_by
from salem_stim._inputs import Product, list_errors, padding_doubts, product_name
from salem_stim._loss import reads_every_loss

# A larger model is not compared with its circuit, as that would take long.
_MAX_COMPARED_ERRORS = 100_000
# Two models of one experiment may disagree on a few errors, whose syndrome has several explanations.
_TOLERATED_SHARE = 0.2


def model_doubts(subject: Subject, view: View) -> Iterator[Doubt]:
    yield from tag_doubts(subject)
    if gauges := subject.gauge_detectors:
        yield remark(
            "detectors",
            f"the detectors {listed('D', gauges)} are random even without noise, and are treated as gauge detectors: "
            "if that is not meant, check their measurements and the bases of the resets",
        )
    frames = (subject if subject.dem is None else subject.with_own_noise).frames if subject.has_rotations else None
    if frames and frames.can_negate(view.postselected):
        yield Doubt(
            "approximation",
            "a fault can reach a non-Clifford gate and negate its angle without being discarded, so the Clifford twin "
            "on which the circuit is characterized is an approximation. Its error is not in the error bar",
        )
    if frames and (turned := frames.turned_detectors):
        yield Doubt(
            "approximation",
            f"a non-Clifford gate acts on the detectors {listed('D', turned)}, so the Clifford twin on which the "
            "circuit is characterized is an approximation. If they can fire without noise, as under a coherent error, "
            "the result is biased",
        )
    yield from padding_doubts(subject.analysed, subject.dem)
    if subject.dem not in (None, subject.program) and subject.model.num_errors <= _MAX_COMPARED_ERRORS:
        yield from _other_observables(subject)


def tag_doubts(subject: Subject) -> Iterator[Doubt]:
    if tagged := subject.tagged_detectors:
        yield remark(
            "detectors",
            f"the detectors {listed('D', tagged)} are tagged for post-selection, so a shot is discarded if one of them "
            "fires. To keep such shots, remove the tags",
        )


def generic_noise_doubt(is_simulated: bool, is_known: bool) -> Doubt:
    """Shots of known outcome measure the rates, whatever model decodes them. A simulation only has the model's."""
    said = "the circuit has no noise, so a generic error model"
    if not is_simulated:
        return remark("substitution", f"{said} decodes its shots. A model of the device's noise may decode them better")
    return Doubt(
        "substitution",
        f"{said} decodes and calibrates its shots, and the rates of that are a guess: self-calibrate this run "
        '(--self-calibrate, or calibration="self")' + ", or calibrate on recorded shots of known outcome" * is_known,
    )


def loss_doubts(subject: Subject, view: View) -> Iterator[Doubt]:
    """For a calibration on simulated shots."""
    if view.losses is None:
        return
    if not subject.declares_loss:
        yield remark(
            "substitution",
            "the circuit declares no loss, so it was simulated at the rates of the lost readings, spread evenly over "
            "each qubit's gates and its readout: to say when qubits are lost, write I_ERROR[loss](p) in the circuit",
        )
    if not (subject.can_miss_gates(view.products) or (view.losses.is_twirled and reads_every_loss(subject.clifford))):
        yield Doubt(
            "approximation",
            "with an error model, a rotation, or an observable that is random or has Pauli terms, random Pauli errors "
            "stand in for the gates that a lost qubit misses. That is not in the error bar: self-calibrate instead",
        )


def random_observables(subject: Subject, products: Sequence[Product]) -> Iterator[Doubt]:
    """For observables that were asked for on their own."""
    if not subject.has_rotations and (random := [each for each in products if not subject.is_known(each)]):
        yield remark(
            "convention",
            f"without noise the outcome of {', '.join(map(product_name, random[:6]))} is random, so its ideal value is "
            "0: ask for a product such as L0*L1 or for the distribution, or else check the circuit's bases",
        )


def reference_doubts(subject: Subject, products: Sequence[Product], bits: Sequence[int]) -> Iterator[Doubt]:
    """Users may expect a distribution, or a product of random observables, to be of the parities themselves."""
    if subject.has_rotations or not (bits or (any(len(each) > 1 for each in products) and subject.frames)):
        return
    signs = subject.clifford.reference_detector_and_observable_signs()[1]
    if odd := sorted({index for index in (*bits, *(i for each in products for i in each)) if signs[index]}):
        yield remark(
            "convention",
            f"{listed('L', odd)} has the parity 1 in stim's noiseless reference sample. As everywhere in stim, its bit "
            "counts flips of that, so it is the opposite of the measured parity",
        )


def parity_doubts(subject: Subject, values: dict[Product, float]) -> Iterator[Doubt]:
    """For files of observable bits, from the decoded values. Flips and parities differ where the ideal parity is 1."""
    suspects = [product for product, value in values.items() if subject.has_rotations or value < 0]
    signs = subject.clifford.reference_detector_and_observable_signs()[1] if suspects else []
    for product in (each for each in suspects if sum(signs[index] for index in each) % 2):
        name = product_name(product)
        if subject.has_rotations:
            yield Doubt(
                "convention",
                f"the recorded bits of {name} were taken as its own parity: if they are flips, the sign is wrong",
            )
        elif subject.is_known(product):
            yield Doubt(
                "convention",
                f"{name} has the parity 1 without noise, and its recorded bits were taken as flips of that, as stim "
                "writes them: if they are the parities themselves, the sign is wrong",
            )


def listed(letter: str, indices: Sequence[int]) -> str:
    names = ", ".join(f"{letter}{index}" for index in indices[:6])
    return names + (f" and {len(indices) - 6} more" if len(indices) > 6 else "")


def _other_observables(subject: Subject) -> Iterator[Doubt]:
    """Errors with the same syndrome should flip the same observables in the model and in the circuit."""
    possible = defaultdict(set)
    for error in list_errors(subject.with_own_noise.model):
        possible[fired_by(error)].add(flipped_by(error))
    compared = differing = 0.0
    for error in list_errors(subject.model):
        if (own := possible.get(fired_by(error))) and (flipped_by(error) or any(own)):
            compared += error[0][0]
            differing += error[0][0] * (flipped_by(error) not in own)
    if differing > _TOLERATED_SHARE * compared:
        yield Doubt(
            "convention",
            "the errors of the given model flip other observables than the circuit's errors of the same syndrome do, "
            "so the two number or define their observables differently. Recorded shots must follow the model's",
        )
