"""Tables of counts are read as people have them, and give what their shots give."""

import gzip
import tracemalloc
import warnings
from collections import Counter

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest

from salem_stim import RecordedShots, calibrate, estimate
from salem_stim._calibration.census import Census
from salem_stim._decoding.decoding import Decoding
from salem_stim._experiment import View
from salem_stim._inputs import count_files
from salem_stim._inputs.tables import shots_below
from tests.stim_plugin.random_devices import Device, model_of

# Its detection events are its measurements.
PLAIN = stim.Circuit("M 0 1 2 3 4\n" + "\n".join(f"DETECTOR rec[{index - 5}]" for index in range(5)))
SHOTS = {"00000": 4, "01100": 1200, "00001": 2}
"""With the first measurement first, unlike every table below."""


def read(shots, circuit=PLAIN):
    packed = np.concatenate([events for events, _ in shots.batches(circuit, 500)])
    return tally(np.unpackbits(packed, axis=1, count=circuit.num_detectors, bitorder="little"))


def tally(bits):
    rows, counts = np.unique(bits.astype(np.uint8), axis=0, return_counts=True)
    return {"".join(map(str, row)): int(count) for row, count in zip(rows, counts, strict=True)}


def from_text(folder, text, encoding="utf-8"):
    (folder / "counts").write_bytes(text.encode(encoding))
    return RecordedShots.from_counts(folder / "counts", order="qiskit")


@pytest.mark.parametrize(
    "counts",
    [
        {"00000": 4, "00110": 1200, "10000": 2, "11111": 0},
        {"000 00": 4.0, "001 10": np.int32(1200), "100 00": "2"},
        {"0x0": 4, "0x6": 1000, "0b110": 200, "0X10": 2},
        {0: 4, np.int64(6): 1200, 16: 2},
        {"0": 4, "6": 1200, "16": 2},
        {"0": 4, "110": 1200, "10000": 2},
        {(0, 0, 0, 0, 0): 4, (0, 0, 1, 1, 0): 1200, (1, 0, 0, 0, 0): 2},
    ],
)
def test_every_spelling_of_a_dictionary_gives_the_same_shots(counts):
    assert read(RecordedShots.from_counts(counts, order="qiskit")) == SHOTS
    assert read(RecordedShots.from_counts(counts, order="stim")) == {key[::-1]: n for key, n in SHOTS.items()}


def test_counts_from_qiskit_have_their_first_measurement_last():
    qiskit = pytest.importorskip("qiskit")
    from qiskit.primitives import StatevectorSampler
    from qiskit.providers.basic_provider import BasicSimulator

    circuit = qiskit.QuantumCircuit(qiskit.QuantumRegister(5), *map(qiskit.ClassicalRegister, (2, 3), "ab"))
    circuit.x([1, 2])
    circuit.measure(range(5), range(5))
    counts = BasicSimulator().run(circuit, shots=7).result().get_counts()
    bits = StatevectorSampler().run([circuit], shots=7).result()[0].join_data()
    for table in (counts, counts.hex_outcomes(), counts.int_outcomes(), bits.get_counts(), bits.get_int_counts()):
        assert read(RecordedShots.from_counts(table, order="qiskit")) == {"01100": 7}


@pytest.mark.parametrize(
    "text",
    [
        '{"00000": 4, "00110": 1000, "10000": 2, "00110": 200}',
        '{"results": [{"shots": 1206, "data": {"counts": {"0x0": 4, "0x6": 1200, "0x10": 2}}}]}',
        '[{"000 00": 4, "001 10": 1200, "100 00": 2}]',
        '[["00000", 4], ["00110", 1200], ["10000", 2]]',
        "00000,4\n00110,1200\n10000,2",
        '\ufeff"bits";"count"\r\n"000 00";"4"\r\n"001 10";"1 200"\r\n;\r\n"100 00";"2"\r\n',
        "sep=;\nRun 7 of the memory;;\n\nbits;n;\n00000;4;\n00110;1200;\n10000;2;\n",
        "# counts\n000 00 4\n001 10   1200\n100 00 2\n",
        "   4 00000\n1200 00110\n   2 10000\n",
        "Counts\tstate\n4\t0x0\n1200\t0x6\n2\t0x10\n",
        "bits,count\n00000,4\n00110,1000\nbits,count\n10000,2\n00110,200\n",
        'bits,count\n0,4\n110,"1,200"\n10000,2\n',
        "bits,count\n'00000,4\n=\"00110\",1200\n'10000,2\n",
        ",0\n00000,4\n00110,1200\n10000,2\n",
        "0,1\n00000,4\n00110,1200\n10000,2\n",
        ",run,bits,count,share\n0,a,00000,4,0.003\n1,a,00110,1200,0.995\n2,a,10000,2,0.002\n",
        "data,syndrome,count\n000,00,4\n001,10,1200\n100,00,2\n",
        "00000,00110,10000\n4,1200,2\n",
        "00000,4.000000e+00\n00110,1.200000e+03\n10000,2.0\n",
    ],
)
def test_every_spelling_of_a_file_gives_the_same_shots(tmp_path, text):
    assert read(from_text(tmp_path, text)) == read(from_text(tmp_path, text, "utf-16")) == SHOTS
    (tmp_path / "packed").write_bytes(gzip.compress(text.encode()))
    assert read(RecordedShots.from_counts(str(tmp_path / "packed"), "qiskit")) == SHOTS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bits,count\n00000,4\n1.01E+04,2\n", "line 3: the key '1.01E.04' was turned into a number"),
        ("0,4\n110,1200\n", "If leading zeros were dropped"),
        ("00000,4\n0110,1200\n", "line 2: the key '0110' has 4 bits, and the circuit has 5 measurements"),
        ("000000,4\n", "has 6 bits"),
        ("0x20,4\n", "a number of 6 bits"),
        ("0x1 0x2,4\n", "nor one number"),
        ("O0000,4\n00110,7\n", "line 1: the key 'O0000'"),
        ("00000,4\n#VALUE!,7\n", "line 2: the key '#VALUE!'"),
        ("00000,4\n00110,7\nTotal,11\n", "line 3: the key 'Total'"),
        ("00000,4\n00110\n00111,3\n", "line 2: expected 2 columns"),
        ("00000\n00110\n", "--measurements"),
        ("0,00000\n1,00110\n2,00000\n3,00000\n", "no column that is clearly of counts"),
        ("00000,0.25\n00110,0.75\n", "not probabilities"),
        ("00000,-4\n", "not a whole number"),
        ("00000,4\n00110,1.200\n", "may be in thousands or a fraction"),
        ("00000,1.23E+11\n", "may have been rounded"),
        ("00000,4,1\n00110,7,1\n", "calls just one 'count'"),
        ("stored,bits,count\n1,00000,4\n0,00000,7\n", "'stored' varies, so the table may hold several runs"),
        ("bits,count\n", "holds no shots"),
        ('{"00000": 0}', "holds no shots"),
        ('{"00000": true}', "not a whole number"),
        ('{"00000": NaN}', "not a whole number"),
        ('{"00000": 1e13}', "more than 1e.12 shots"),
        ('[{"00000": 4}, {"00000": 5}]', "holds 2 tables"),
        ('["00000", "00110"]', "holds no table of counts"),
        ('{"00000": 4', "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
    ],
    ids=lambda value: value[:30],
)
def test_what_might_be_misread_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(from_text(tmp_path, text))


def test_keys_that_were_taken_for_numbers_are_refused(tmp_path):
    wide = stim.Circuit("M" + " 0" * 20)
    with pytest.raises(ValueError, match="read as one"):
        read(RecordedShots.from_counts({0: 4, 110: 7, 1000: 2}, "qiskit"), wide)
    with pytest.raises(ValueError, match="as if a spreadsheet had rounded it"):
        read(from_text(tmp_path, "101,4\n10110110110110100000,2\n"), wide)


def test_bad_arguments_and_sizes_are_refused(tmp_path, monkeypatch):
    with pytest.raises(TypeError, match="order"):
        RecordedShots.from_counts(SHOTS)
    with pytest.raises(ValueError, match='order must be "qiskit"'):
        RecordedShots.from_counts(SHOTS, "little")
    with pytest.raises(TypeError, match="dictionary of one circuit"):
        RecordedShots.from_counts([SHOTS, SHOTS], "stim")
    with pytest.raises(ValueError, match="counts hold none"):
        read(RecordedShots.from_counts(SHOTS, "stim"), stim.Circuit("CX sweep[0] 0") + PLAIN)
    with pytest.raises(ValueError, match="the limit is 500,000,000 bits"):
        read(RecordedShots.from_counts(dict.fromkeys(range(1000), 1), "stim"), stim.Circuit("M 0") * 600_000)
    monkeypatch.setattr(count_files, "MAX_KEYS", 2)
    with pytest.raises(ValueError, match="more than 2 keys"):
        read(from_text(tmp_path, "00000,1\n" * 3))


def test_a_2_in_a_key_is_a_lost_qubit():
    recording = RecordedShots.from_counts({"00000": 6, "02100": 3, "02002": 1}, "stim")._open(PLAIN)
    assert recording.lost.tolist() == [0, 0.4, 0, 0, 0.1]


@given(st.lists(st.floats(0.01, 0.99), min_size=1, max_size=3))
def test_the_parts_of_a_table_add_up_to_it(fractions):
    parts = [RecordedShots.from_counts(SHOTS, "stim")]
    for fraction in fractions:
        parts += parts.pop(0).split(fraction)
    assert sum((Counter(read(each)) for each in parts if each._open(PLAIN).shots), Counter()) == SHOTS


def test_a_part_of_a_table_is_a_binomial_draw():
    repeats = np.full(2000, 10**9)
    taken = shots_below(repeats, 0.7) - shots_below(repeats, 0.4)
    assert kstest((taken - 0.3e9) / np.sqrt(0.21e9), "norm").pvalue > 0.001


def repetition_code(p):
    return stim.Circuit.generated(
        "repetition_code:memory", distance=3, rounds=2, after_clifford_depolarization=p,
        before_measure_flip_probability=p,
    )  # fmt: skip


MODEL, VALUE = repetition_code(0.06), 0.6


def both_forms(value, seed, circuit=MODEL, shots=100_000):
    bits = circuit.compile_sampler(seed=seed).sample(shots)
    bits[np.random.default_rng(seed).random(shots) < (1 - value) / 2, -3:] ^= True
    return RecordedShots.from_counts(tally(bits), "stim"), RecordedShots.from_measurement_arrays(bits)


def quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return estimate(*arguments, **{"seed": 1, "workers": 1} | options)


def assert_alike(table, rows, value):
    assert table.shots == rows.shots
    assert abs(table.value - rows.value) < 0.3 * rows.stderr
    assert table.stderr == pytest.approx(rows.stderr, rel=0.1)
    assert table.trusted
    assert abs(table.value - value) < 3.5 * table.stderr < abs(table.unmitigated - value)


@pytest.mark.parametrize("postselect", [None, "D0"])
@pytest.mark.parametrize("kind", ["simulated", "self", "known", "saved"])
def test_counts_give_what_their_shots_give(kind, postselect):
    found = []
    for shots, known in zip(both_forms(VALUE, 1), both_forms(1, 2), strict=True):
        calibration = {"simulated": None, "self": "self"}.get(kind, known)
        if kind == "saved":
            calibration = calibrate(MODEL, recorded=known, postselect=postselect, workers=1)
        found += quietly(MODEL, shots, calibration=calibration, postselect=postselect)
    assert_alike(*found, VALUE)


def test_counts_give_the_same_sum_of_correlated_observables():
    twice = MODEL + stim.Circuit("OBSERVABLE_INCLUDE(1) rec[-3]")
    table, rows = (quietly(twice, shots, observables="L0 + L1")[0] for shots in both_forms(VALUE, 3))
    assert_alike(table, rows, 2 * VALUE)


def test_counts_measure_that_two_observables_are_independent():
    """The blocks measure their correlation to 1/16, and so the error bar of their sum to 3%."""
    pair = MODEL + MODEL[:-1] + stim.Circuit("OBSERVABLE_INCLUDE(1) rec[-1]")
    table, _ = both_forms(0, 5, pair, shots=20_000)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("salem_stim._decoding.decoding._DEALT_AT_ONCE", 1 << 18)
        first, second, both = quietly(pair, table, observables=["L0", "L1", "L0 + L1"], methods="ec")
    assert both.shots == 20_000
    assert both.stderr == pytest.approx(np.hypot(first.stderr, second.stderr), rel=0.1)


@pytest.mark.slow
def test_counts_with_lost_qubits_give_what_their_shots_give():
    model = model_of("repetition-3", 2)
    readings = Device(model, scale=10, loss=0.01).readings(100_000, VALUE, np.random.default_rng(1))
    forms = RecordedShots.from_counts(tally(readings), "stim"), RecordedShots.from_measurement_arrays(readings)
    assert_alike(*(quietly(model, shots, calibration="self")[0] for shots in forms), VALUE)


def test_counts_have_the_statistics_of_their_shots():
    table, rows = (Census(shots._open(MODEL), View.plain(MODEL)) for shots in both_forms(VALUE, 1))
    pairs = np.array([[0, 1], [2, 5], [4, 6]])
    assert table.totals.bits.tolist() == rows.totals.bits.tolist()
    assert table.differing(pairs).tolist() == rows.differing(pairs).tolist()


def test_the_parts_of_a_table_calibrate_each_other_and_the_whole_does_not():
    table, _ = both_forms(1, 4)
    known, rest = table.split(0.6)
    (found,) = quietly(MODEL, rest, calibration=known)
    assert abs(found.value - 1) < 3.5 * found.stderr < 1 - found.unmitigated
    assert found.shots == pytest.approx(40_000, abs=600)
    with pytest.raises(ValueError, match="among those to be mitigated"):
        quietly(MODEL, both_forms(1, 4)[0], calibration=known)
    with pytest.raises(ValueError, match="1 by construction"):
        quietly(MODEL, table, calibration=table)


def test_a_checkpoint_tells_tables_with_the_same_keys_apart(tmp_path):
    counts = tally(MODEL.compile_sampler(seed=1).sample(5000))
    tables = [RecordedShots.from_counts(each, "stim") for each in (counts, counts | {"0000000": 50, "0000111": 2000})]
    for table in 2 * tables:
        resumed = quietly(MODEL, table, calibration="self", checkpoint=tmp_path / "checkpoint")
        assert resumed[0].value == quietly(MODEL, table, calibration="self")[0].value


@pytest.mark.slow
def test_workers_and_the_order_of_the_keys_do_not_move_the_value(monkeypatch):
    monkeypatch.setattr(Decoding, "chunk", 16)
    monkeypatch.setattr(Decoding, "is_short", lambda *_: False)
    counts = tally(MODEL.compile_sampler(seed=1).sample(5000))
    one, two = (
        quietly(MODEL, RecordedShots.from_counts(each, "stim"), calibration="self", workers=workers)[0]
        for each, workers in ((counts, 1), (dict(reversed(counts.items())), 2))
    )
    assert (one.value, one.stderr) == (two.value, two.stderr)


def test_a_billion_shots_cost_what_their_table_costs():
    """Six independent readings of one bit, so that the table can be drawn from its exact probabilities."""
    rates = np.linspace(0.05, 0.2, 6)
    circuit = stim.Circuit("\n".join(f"M({rate}) 0" for rate in rates) + "\nOBSERVABLE_INCLUDE(0) rec[-1]")
    circuit += stim.Circuit("\n".join(f"DETECTOR rec[-{index}] rec[-{index + 1}]" for index in range(1, 6)))
    of_zero = np.where(np.arange(64)[:, None] >> np.arange(6) & 1, rates, 1 - rates).prod(axis=1)
    draws = np.random.default_rng(1).multinomial(10**9, [0.8 * of_zero + 0.2 * of_zero[::-1], of_zero])
    table, known = (RecordedShots.from_counts(dict(enumerate(counts)), "qiskit") for counts in draws)
    quietly(circuit, table, calibration="self")
    tracemalloc.start()
    found = [quietly(circuit, table, calibration=each, progress=lambda _: None)[0] for each in ("self", known)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert found[1].stderr < 1e-4
    for each in found:
        assert (each.shots, each.trusted) == (10**9, True)
        assert abs(each.value - VALUE) < 3.5 * each.stderr < VALUE - each.unmitigated
