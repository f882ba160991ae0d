"""The calls that made the files in ``files/0_2``, which release 0.2.0 stored.

To capture a release, run ``capture(folder)`` with that release on the path.
"""

import json
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import sinter
import stim
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import salem_stim
from salem_core import CircuitNoise, Plan, characterize, memory_program, simulate
from salem_qiskit import SalemEstimator, postprocess
from tests.qiskit_plugin.ibm_service import device
from tests.released import surface

NOISELESS = surface.STIM_CIRCUIT.without_noise()
LAYER_NOISE = CircuitNoise(two_qubit=5e-3, reset=2e-3, measure=2e-3)


def pub():
    circuit = QuantumCircuit(1)
    circuit.ry(0.8, 0)
    return circuit, "Z"


def layered_program():
    return memory_program(20, code=salem_stim.surface_code(3, seconds=1), noise=LAYER_NOISE)


def recorded(path):
    arrays = np.load(path)
    return salem_stim.RecordedShots.from_arrays(arrays["dets"], arrays["obs"])


def stored_results(path):
    """A sampler's results, from arrays that are named by their pub, register and width."""
    registers = {}
    for key, packed in np.load(path).items():
        pub, name, width = key.split(".")
        registers.setdefault(int(pub), {})[name] = BitArray(packed, int(width))
    return [SamplerPubResult(DataBin(**each, shape=next(iter(each.values())).shape)) for each in registers.values()]


def on_device(checkpoint, folder=None, hold=False):
    backend = device(FakeManilaV2(), folder=folder, hold=hold)
    estimator = SalemEstimator(backend, "repetition-3", seed=1, checkpoint=checkpoint)
    return estimator.run([pub()], precision=0.1), backend.service


def resumable(shots):
    """Calls without a seed, so that only their checkpoint can give the same numbers again."""
    plan, circuit = Plan(characterize(surface.PROGRAM)), surface.STIM_CIRCUIT
    options = {"classifier": "gap", "workers": 1}

    def estimator(path):
        job = SalemEstimator(None, "repetition-3", surface.NOISE, checkpoint=path, workers=1).run([pub()])
        return numbers(job.result()[0])

    return {
        "simulate": lambda path: numbers(simulate(surface.PROGRAM, plan, 20_000, checkpoint=path).estimates()[0]),
        "estimate": lambda path: numbers(salem_stim.estimate(circuit, 5000, checkpoint=path, **options)[0]),
        "recorded": lambda path: numbers(salem_stim.estimate(circuit, shots, checkpoint=path, **options)[0]),
        "estimator": estimator,
    }


def numbers(found):
    if hasattr(found, "data"):
        return [float(found.data.evs), float(found.data.stds)]
    return [found.value, found.stderr]


def capture(folder):
    folder, expected = Path(folder), {}
    os.environ["SALEM_CACHE_DIR"] = str(folder / "cache")
    for name, program in ("exact", surface.PROGRAM), ("layered", layered_program()):
        channels = characterize(program, "fine", precision=0.5, workers=1)
        channels.save(folder / f"characterization_{name}.salem")
        expected[name] = Plan(channels).overhead

    dets, obs = surface.STIM_CIRCUIT.compile_detector_sampler(seed=1).sample(8000, separate_observables=True)
    np.savez_compressed(folder / "shots.npz", dets=dets, obs=obs)
    shots = recorded(folder / "shots.npz")
    calibrations = {
        "simulated": (surface.STIM_CIRCUIT, {"precision": 0.05}),
        "weighted": (surface.STIM_CIRCUIT, {"sampling": "weight", "precision": 0.1}),
        "self": (NOISELESS, {"recorded": shots, "self_calibrate": True}),
    }
    for name, (circuit, options) in calibrations.items():
        calibration = salem_stim.calibrate(circuit, classifier="gap", seed=1, workers=1, **options)
        calibration.save(folder / f"calibration_{name}.salem")
        expected[name] = {
            "warnings": calibration.warnings,
            "rates": calibration.logical_error_rates,
            "value": numbers(salem_stim.estimate(circuit, shots, calibration=calibration, workers=1)[0]),
        }

    for name, run in resumable(shots).items():
        expected[name] = run(folder / f"checkpoint_{name}.salem")

    backend = device(FakeManilaV2())
    pubs, record = SalemEstimator(backend, "repetition-3", seed=1).prepare([pub()], precision=0.1)
    results = SamplerV2(backend).run(pubs).result()
    record.save(folder / "record.salem")
    bits = {f"{i}.{name}.{each.num_bits}": each.array for i, r in enumerate(results) for name, each in r.data.items()}
    np.savez_compressed(folder / "record_results.npz", **bits)
    (result,) = postprocess(record, results)
    expected["record"] = {"value": numbers(result), "warnings": result.metadata["warnings"]}

    with tempfile.TemporaryDirectory() as scratch:
        job, service = on_device(Path(scratch, "jobs"), folder / "service", hold=True)
        shutil.copy(Path(scratch, "jobs"), folder / "jobs_queued.salem")
        service.release()
        expected["jobs"] = {"value": numbers(job.result()[0]), "ids": job.job_ids()}
        shutil.copy(Path(scratch, "jobs"), folder / "jobs_collected.salem")

    sampler = salem_stim.SalemSampler("gap")
    task = sinter.Task(circuit=stim.Circuit(str(surface.STIM_CIRCUIT)))
    options = {"decoders": [sampler.name], "custom_decoders": {sampler.name: sampler}, "max_shots": 4000}
    (stats,) = sinter.collect(num_workers=1, tasks=[task], **options)
    (folder / "sinter_counts.csv").write_text(f"{sinter.CSV_HEADER}\n{stats.to_csv_line()}\n")
    expected["sinter"] = {"value": numbers(salem_stim.estimate_from_stats(stats)[0]), "sampler": sampler.name}
    (folder / "release.json").write_text(json.dumps(surface.snapshot() | {"files": expected}, indent=1) + "\n")
