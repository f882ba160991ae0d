"""Rows of readings, as numpy.savetxt, pandas and spreadsheets write them."""

import numpy as np
import pytest
import stim

from salem_stim import RecordedShots
from salem_stim._inputs import csv_format

PLAIN = stim.Circuit("M 0 1 2 3 4\n" + "\n".join(f"DETECTOR rec[{index - 5}]" for index in range(5)))
BITS = np.array([[0, 1, 1, 0, 0], [1, 0, 0, 0, 1], [0, 0, 0, 0, 0]])


def rows_of(shots):
    return np.concatenate([events for events, _ in shots._open(PLAIN).batches(1000)]).tolist()


def read(folder, text):
    (folder / "shots.csv").write_bytes(text.encode())
    return rows_of(RecordedShots.from_measurement_files(folder / "shots.csv"))


@pytest.mark.parametrize("delimiter", [" ", ",", ", ", ";", "\t", "|"])
@pytest.mark.parametrize("fmt", ["%.18e", "%d", "%3d", "%f", "%g", "%.0e", "%s"])
def test_savetxt_gives_what_the_array_gives(tmp_path, fmt, delimiter):
    lossy = np.random.default_rng(1).integers(0, 3, (50, 5))
    for name, readings in (("shots.txt", BITS > 0), ("shots.csv.gz", lossy)):
        np.savetxt(tmp_path / name, readings, fmt, delimiter, header="run 1\n0 1 0 0 1", footer="end")
        found = rows_of(RecordedShots.from_measurement_files(tmp_path / name))
        assert found == rows_of(RecordedShots.from_measurement_arrays(readings))


@pytest.mark.parametrize(
    "text",
    [
        "01100\n10001\n00000",
        "0,1,2,3,4\n0,1,1,0,0\n1,0,0,0,1\n0,0,0,0,0\n",
        ",0,1,2,3,4\n0,0,1,1,0,0\n1,1,0,0,0,1\n2,0,0,0,0,0\n",
        "shot,m1,m2,m3,m4,m5\n7,0,1,1,0,0\n8,1,0,0,0,1\n9,0,0,0,0,0\n",
        '\ufeffRun 7;;;;\r\n\r\na;b;c;d;e\r\n"0";"1";"1";"0";"0"\r\n;;;;\r\n1,0;0,0;0,0;0,0;1,0\r\n0;0;0;0;0;\r\n',
        "a,b,c,d,e\n0,1,1,0,0\na,b,c,d,e\nTRUE,FALSE,FALSE,FALSE,TRUE\n0,0,0,0,0\n",
    ],
)
def test_headers_and_spreadsheets_change_nothing(tmp_path, text):
    assert read(tmp_path, text) == rows_of(RecordedShots.from_measurement_arrays(BITS))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,1,1,0,0\n1,,0,0,1\n", "line 2: '1,,0,0,1' is truncated or has the wrong width: 4 bits for 5 measurements"),
        ("01100\n1\n", "line 2: '1' is truncated or has the wrong width"),
        ("1.01E+04\n", "not a row of bits"),
        ("0,1,0.5,0\n", "not a row of bits"),
        ("1,-1,1,1,1\n", "not a row of bits"),
        ("0 1 1 0 1.000000000000000000e+01\n", "not a row of bits"),
        ("nan,1,1,0,0\n0,1,1,0,0\n", "line 1"),
        ("O 1 1 0 0\n0 1 1 0 0\n", "line 1"),
        ("0,1,1,0,0\n#N/A,1,1,0,0\n", "line 2"),
        ("bits,count\n01100,37\n", "--counts"),
        ("m0,m1,m3,m2,m4\n0,1,1,0,0\n", "numbered columns out of order"),
        ("a,b,c,d,e\n", "holds no shots"),
    ],
)
def test_what_might_be_misread_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize(("last", "shots"), [("0,1,1", 1), ("2,1,1", 2)])
def test_the_row_0_1_2_is_a_header_unless_other_shots_have_losses(tmp_path, last, shots):
    (tmp_path / "shots.csv").write_text(f"0,1,2\n{last}\n")
    assert RecordedShots.from_measurement_files(tmp_path / "shots.csv")._open(stim.Circuit("M 0 1 2")).shots == shots


def test_a_fault_far_into_a_file_has_its_line_and_a_large_file_is_refused(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="line 60002: "):
        read(tmp_path, "# shots\n" + "0,1,1,0,0\n" * 60_000 + "0,1,1,0,3\n")
    monkeypatch.setattr(csv_format, "MAX_READINGS", 9)
    with pytest.raises(ValueError, match="the limit for csv"):
        read(tmp_path, "0,1,1,0,0\n" * 2)
