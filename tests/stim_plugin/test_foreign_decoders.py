"""Decoders, classifiers and protocols from elsewhere: they work as they are, and their exceptions reach the user."""

import numpy as np
import pytest
import sinter
import stim

from salem_core import Power
from salem_stim import Calibration, SalemSampler, calibrate, estimate
from salem_stim._classifiers import choose_classifier
from tests.stim_plugin.circuits import memory

CIRCUIT = memory("repetition_code:memory", p=0.03, rounds=2)
MATCHING = sinter.BUILT_IN_DECODERS["pymatching"]
QUICK = {"seed": 1, "workers": 1, "classifier": "table"}


class Compiling:
    """No subclass of sinter's. It passes matching's answers through ``alter``."""

    def __init__(self, alter=lambda events, predictions: predictions):
        self.alter = alter

    def compile_decoder_for_dem(self, *, dem):
        matching, alter = MATCHING.compile_decoder_for_dem(dem=dem), self.alter

        class Compiled:
            def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
                events = bit_packed_detection_event_data
                return alter(events, matching.decode_shots_bit_packed(bit_packed_detection_event_data=events))

        return Compiled()


class ThroughFiles:
    def decode_via_files(self, **paths):
        MATCHING.decode_via_files(**paths)


def raising(kind, always=False):
    def alter(events, predictions):
        if always or events.any():
            raise kind("my own bug")
        return predictions

    return Compiling(alter)


class BrokenClassifier:
    def classify(self, detection_events):
        raise ValueError("my own bug")


class BrokenProtocol(Power):
    def targets(self, fidelities):
        if fidelities.ndim > 1:
            raise ValueError("my own bug")
        return super().targets(fidelities)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (ValueError, {"decoder": raising(ValueError)}),
        (ValueError, {"decoder": raising(ValueError, always=True)}),
        (NotImplementedError, {"decoder": raising(NotImplementedError)}),
        (ValueError, {"classifier": BrokenClassifier()}),
        (ValueError, {"protocol": BrokenProtocol(0.5)}),
    ],
)
def test_an_exception_of_the_users_code_passes_as_it_is(kind, options):
    with pytest.raises(kind) as caught:
        estimate(CIRCUIT, 500, **QUICK | options)
    assert str(caught.value) == "my own bug"


def test_only_a_syndrome_that_no_errors_make_may_be_refused():
    def refusing(syndrome):
        class Refusing(sinter.Decoder, sinter.CompiledDecoder):
            def compile_decoder_for_dem(self, *, dem):
                return self

            def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
                if syndrome in bit_packed_detection_event_data:
                    raise ValueError("refused")
                return np.ones((len(bit_packed_detection_event_data), 1), dtype=np.uint8)

        dem = stim.DetectorErrorModel("error(0.1) D0 D1 L0")
        classifier = choose_classifier(dem, "table", Refusing()).classifier
        return classifier.classify(np.array([[0], [1], [3]], dtype=np.uint8))[0].ravel().tolist()

    assert refusing(1) == [True, False, True]
    with pytest.raises(ValueError, match="refused"):
        refusing(3)


@pytest.mark.parametrize("decoder", [Compiling(), ThroughFiles()])
def test_any_object_with_one_of_sinters_methods_decodes(decoder):
    found, expected = (estimate(CIRCUIT, 2000, decoder=each, **QUICK)[0] for each in (decoder, "pymatching"))
    assert (found.value, found.unmitigated) == (expected.value, expected.unmitigated)


def test_a_shot_that_the_decoder_flags_has_no_confidence():
    flagging = Compiling(lambda events, predictions: np.hstack([predictions, events[:, :1] & 1]))
    choice = choose_classifier(CIRCUIT.detector_error_model(), "table", flagging)
    _, confidences = choice.classifier.classify(np.array([[0], [1]], dtype=np.uint8))
    assert confidences[0] > 0 == confidences[1]
    assert [each.kind for each in choice.doubts] == ["decoder"]


def colour_code():
    """The Steane code's Z checks, each with its basis and colour as the fourth coordinate."""
    faces = [(0, 1, 2, 3), (1, 2, 4, 5), (2, 3, 5, 6)]
    lines = ["X_ERROR(0.08) 0 1 2 3 4 5 6", "M 0 1 2 3 4 5 6", "OBSERVABLE_INCLUDE(0) rec[-7] rec[-6] rec[-3]"]
    lines += [
        f"DETECTOR({i}, 0, 0, {3 + i}) " + " ".join(f"rec[{q - 7}]" for q in face) for i, face in enumerate(faces)
    ]
    return stim.Circuit("\n".join(lines))


@pytest.mark.parametrize(
    ("package", "decoders", "name"),
    [
        ("chromobius", "sinter_decoders", "chromobius"),
        ("tesseract_decoder", "make_tesseract_sinter_decoders_dict", "tesseract"),
    ],
)
def test_the_decoders_of_chromobius_and_tesseract_work_as_they_come(package, decoders, name, tmp_path):
    decoder, circuit = getattr(pytest.importorskip(package), decoders)()[name], colour_code()
    calibrate(circuit, decoder=decoder, **QUICK).save(tmp_path / "saved")
    calibration = Calibration.load(tmp_path / "saved", decoder=decoder)
    # A perfect code: the decoder fails where the flips are within one of a logical operator.
    patterns = {2: 21, 3: 7, 4: 28, 6: 7, 7: 1}
    exact = sum(count * 0.08**weight * 0.92 ** (7 - weight) for weight, count in patterns.items())
    assert calibration.logical_error_rates[0] == pytest.approx(exact, rel=0.08)
    (found,) = estimate(circuit, 20_000, calibration=calibration, seed=2, workers=1)
    assert abs(found.value - 1) < 4 * found.stderr < 1 - found.unmitigated
    stats = SalemSampler("table", decoder).compiled_sampler_for_task(sinter.Task(circuit=circuit)).sample(256)
    assert 0 < stats.errors < stats.shots / 4


def test_a_saving_does_not_depend_on_the_other_methods():
    options = {"protocol": Power(0.5), "repeat": 20, **QUICK}
    alone, beside = (estimate(CIRCUIT, 200, methods=each, **options) for each in (["fine"], ["fine", "extlem"]))
    assert alone[0].saving == beside[0].saving == pytest.approx(beside[1].overhead / beside[0].overhead)
