import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sinter

from salem_stim import SalemSampler, estimate_from_stats, sinter_samplers
from tests.helpers import sigmas
from tests.stim_plugin.circuits import memory, toric_code

# sinter takes no seeds, so these tests leave five standard errors of room.
CIRCUIT = memory("repetition_code:memory", p=0.03)


def sample(sampler, shots=20_000, circuit=CIRCUIT, **options):
    compiled = sampler.compiled_sampler_for_task(sinter.Task(circuit=circuit, decoder=sampler.name, **options))
    stats = sinter.AnonTaskStats()
    while stats.shots < shots:
        stats += compiled.sample(shots - stats.shots)
    return stats


@pytest.mark.slow
def test_the_command_line_collects_on_two_workers_and_resumes(tmp_path):
    CIRCUIT.to_file(tmp_path / "memory.stim")
    for shots in (20_000, 50_000):
        command = (
            "collect --circuits memory.stim --decoders salem-gap pymatching --processes 2 --quiet --max_errors 100000 "
            f"--custom_decoders_module_function salem_stim:sinter_samplers --max_shots {shots} "
            "--save_resume_filepath out.csv"
        )
        subprocess.run([Path(sys.executable).with_name("sinter"), *command.split()], cwd=tmp_path, check=True)
    stats = {each.decoder: each for each in sinter.read_stats_from_csv_files(tmp_path / "out.csv")}
    salem, matching = stats["salem-gap"], stats["pymatching"]
    assert salem.shots == 50_000
    assert salem.errors == pytest.approx(matching.errors, abs=5 * (2 * matching.errors) ** 0.5)
    (mitigated,), (plain,) = estimate_from_stats(salem), estimate_from_stats(salem, method="ec")
    assert sigmas(mitigated, 1) < 5 < 20 < sigmas(plain, 1)
    with pytest.raises(ValueError, match="no SALEM counts"):
        estimate_from_stats(matching)


def test_each_observable_gets_an_estimate():
    estimates = estimate_from_stats(sample(sinter_samplers()["salem"], circuit=toric_code()), method="inv-inv")
    assert [sigmas(estimate, 1) < 5 for estimate in estimates] == [True, True]


def test_postselection_masks_discard_shots():
    stats = sample(SalemSampler(), postselection_mask=np.array([0b11], dtype=np.uint8))
    fired = CIRCUIT.compile_detector_sampler(seed=1).sample(200_000)[:, :2].any(axis=1).mean()
    assert stats.discards / stats.shots == pytest.approx(fired, abs=0.016)
    assert sigmas(estimate_from_stats(stats)[0], 1) < 5
    stats = sample(SalemSampler(), postselected_observables_mask=np.array([1], dtype=np.uint8))
    assert stats.errors == 0 < stats.discards


def test_unlike_settings_are_never_merged():
    samplers = [SalemSampler(), SalemSampler("gap"), SalemSampler("gap", "pymatching"), SalemSampler("count")]
    assert len({sampler.name for sampler in samplers}) == 4
    with pytest.raises(ValueError, match="register it as 'salem-count'"):
        samplers[3].compiled_sampler_for_task(sinter.Task(circuit=CIRCUIT, decoder="salem"))
    gap = sample(samplers[1], 500)
    with pytest.raises(ValueError, match="unlike settings"):
        estimate_from_stats(gap + sample(samplers[3], 500))
    with pytest.raises(ValueError, match="do not add up"):
        estimate_from_stats(gap + sinter.AnonTaskStats(shots=100))
    later = Counter({key.replace("salem1", "salem9"): count for key, count in gap.custom_counts.items()})
    with pytest.raises(ValueError, match="upgrade"):
        estimate_from_stats(replace(gap, custom_counts=later))


class Caching:
    def __init__(self, tags):
        self._tags, self.seen = tags, []

    def classify(self, detection_events):
        self.seen.append(len(detection_events))
        return np.zeros((len(detection_events), 1), dtype=bool), np.zeros((len(detection_events), 1))


def test_the_name_of_a_users_object_follows_its_settings_and_not_its_use():
    classifier = Caching({0, 8})
    sampler = SalemSampler(classifier)
    sample(sampler, 100)
    assert classifier.seen
    assert sampler.name == SalemSampler(classifier).name == SalemSampler(Caching({8, 0})).name
    assert sampler.name != SalemSampler(Caching({0, 9})).name
    classifier.name = "mine"
    assert SalemSampler(classifier).name == "salem-mine"


def test_the_error_bar_includes_that_of_the_calibrating_half():
    """Both halves are equally large, so each brings the variance (1 - f^2) / (f^2 shots)."""
    stats = sample(SalemSampler(), 200_000)
    (estimate,) = estimate_from_stats(stats, method="extlem")
    fidelity = 1 - 2 * stats.errors / stats.shots
    assert estimate.stderr**2 == pytest.approx(2 * (fidelity**-2 - 1) / estimate.shots, rel=0.1)


def classifier_of(sampler, circuit):
    return next(iter(sample(sampler, 1, circuit).custom_counts)).split(":")[1]


def test_one_classifier_serves_a_sweep_unless_each_task_is_to_choose():
    sweep = [memory("repetition_code:memory", distance=d, p=p, rounds=d) for d, p in [(3, 0.1), (3, 0), (25, 0.01)]]
    samplers = sinter_samplers()
    assert {classifier_of(samplers["salem"], each) for each in sweep} == {"correlated"}
    assert len({classifier_of(samplers["salem-per-task"], each) for each in sweep}) > 1
    colours = [memory("color_code:memory_xyz", distance=d, p=0.001, rounds=2) for d in (3, 5)]
    assert {classifier_of(samplers["salem"], each) for each in colours} == {"relay"}
    with pytest.raises(ValueError, match="cannot be used with another"):
        SalemSampler("gap", per_task=True)


def test_a_task_that_is_resumed_with_another_classifier_keeps_its_counts():
    both = sample(SalemSampler("table")) + sample(SalemSampler("count"))
    counted = {name: getattr(both, name) for name in ("shots", "errors", "custom_counts")}
    stats = sinter.TaskStats(strong_id="a", decoder="salem", json_metadata=None, **counted)
    (mitigated,), (plain,) = estimate_from_stats(stats), estimate_from_stats(stats, method="ec")
    assert sigmas(mitigated, 1) < 5 < 20 < sigmas(plain, 1)
    assert mitigated.shots == pytest.approx(stats.shots / 2, rel=0.05)
    assert "count and table" in mitigated.warnings[0]
