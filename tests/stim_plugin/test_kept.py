"""Layer samples on disk, and checkpoints of stim circuits, answer only for what they were made of."""

import threading

import numpy as np
import pytest
import stim

from salem_core import CircuitNoise, reset_cache
from salem_core._characterization.layers import batches
from salem_core._execution import key_of, read_archive, write_archive
from salem_stim import SalemSampler, StimCode, calibrate, surface_code

LAYERS = {"prepare": "R 0 1", "wait": "R 2\nCX 0 2 1 2\nM 2", "readout": "M 0 1"}
CIRCUIT = stim.Circuit("X_ERROR(0.1) 0 1\nM 0 1\nDETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]")
FORMAT = "salem layer samples"


def source(noise=None, **options):
    code = StimCode("pair", ["ZZ"], "XX", "ZI", LAYERS, distance=1, **options)
    return code._source("wait", noise or CircuitNoise(two_qubit=0.01))


def rewrite(path, header=None, **arrays):
    with read_archive(path, FORMAT, 2) as (old_header, old):
        changed = {name: arrays.get(name, lambda same: same)(old[name]) for name in ("tables", "undetected")}
    write_archive(path, FORMAT, 2, old_header | (header or {}), changed)


DAMAGES = {
    "empty": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-30]),
    "garbage": lambda path: path.write_bytes(path.read_bytes()[:60] + bytes(100) + path.read_bytes()[160:]),
    "folder": lambda path: (path.unlink(), (path / "inner").mkdir(parents=True)),
    "other key": lambda path: rewrite(path, {"key": "0"}, tables=lambda tables: 2 * tables),
    "no pools": lambda path: rewrite(path, {"pools": None}),
    "shape": lambda path: rewrite(path, tables=lambda tables: tables[:2]),
    "column": lambda path: rewrite(path, undetected=lambda undetected: undetected[:, None]),
    "infinite": lambda path: rewrite(path, tables=lambda tables: tables + np.inf),
}


def test_damaged_layer_samples_are_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("SALEM_CACHE_DIR", str(tmp_path))
    sampled, sample, load = [], batches._sample, batches.samples_of.__wrapped__
    made = sample(layer := source(), 0, 1)
    monkeypatch.setattr(batches, "_sample", lambda *_: sampled.append(1) or made)
    load(layer, 1)
    (path,) = tmp_path.rglob("*.salem")
    for name, damage in DAMAGES.items():
        damage(path)
        sampled.clear()
        assert (
            key_of(load(layer, 1).pools[0].sums) == key_of(load(layer, 1).pools[0].sums) == key_of(made.pools[0].sums)
        )
        assert len(sampled) == 1, name
    reset_cache()


def test_the_key_of_layer_samples_changes_exactly_when_they_can():
    rates = [CircuitNoise(**{"two_qubit": 0.01, kind: 0.02}) for kind in ("two_qubit", "reset", "measure")]
    others = [source(noise) for noise in (*rates, CircuitNoise(two_qubit=0.01 + 1e-12))]
    others += [source(rounds=2), source(padding=2), source(seed=1), source(classifier="count")]
    assert len({each.cache_key for each in (source(), *others)}) == 1 + len(others)
    assert source().cache_key == source(seconds=1).cache_key == source(check_distance=False).cache_key


def test_a_shared_code_cannot_be_edited():
    with pytest.raises(AttributeError, match="make a new code"):
        surface_code(5).magic_error = 0.1


def test_a_circuit_is_keyed_by_all_its_digits():
    first, second = (stim.Circuit(f"REPEAT 2 {{\nX_ERROR({rate}) 0\n}}") for rate in (0.1, 0.10000001))
    assert str(first) == str(second)
    assert key_of(first) == key_of(first.copy()) != key_of(second)


def classifier_that(flips_large_batches):
    class Own:
        def __init__(self, handle=None):
            self.handle = handle

        def classify(self, events):
            # A checkpoint's probes are too few to show this.
            shape = len(events), 1
            return np.full(shape, flips_large_batches and len(events) > 500), np.ones(shape)

    return Own


def error_rate(classifier, **options):
    found = calibrate(CIRCUIT, classifier=classifier, max_shots=3000, seed=1, workers=1, **options)
    return found.logical_error_rates[0]


def test_a_classifier_whose_code_has_changed_is_another_one(tmp_path):
    right, wrong = classifier_that(False)(), classifier_that(True)()
    assert SalemSampler(right).name != SalemSampler(wrong).name
    assert error_rate(right, checkpoint=tmp_path / "run") < 0.2 < 0.8 < error_rate(wrong, checkpoint=tmp_path / "run")


def test_a_classifier_that_cannot_be_read_needs_a_name_only_for_a_checkpoint(tmp_path):
    classifier = classifier_that(False)(threading.Lock())
    expected = error_rate(classifier)
    with pytest.raises(ValueError, match="give it an attribute `name`"):
        error_rate(classifier, checkpoint=tmp_path / "run")
    classifier.name = "mine"
    assert error_rate(classifier, checkpoint=tmp_path / "run") == expected
