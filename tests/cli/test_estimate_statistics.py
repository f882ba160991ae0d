"""``salem estimate`` on what sinter has collected."""

import csv
import gzip
import io
from collections import Counter

import pytest
import sinter
import stim

from salem_cli._main import main
from salem_cli._sweep import Sweep
from salem_stim import SalemSampler, estimate_from_stats
from tests.helpers import run_failing, run_json


def flips(p, tag=""):
    detectors = f"DETECTOR{tag} rec[-1] rec[-2]\nDETECTOR rec[-2] rec[-3]"
    return stim.Circuit(f"X_ERROR({p}) 0 1 2\nM 0 1 2\n{detectors}\nOBSERVABLE_INCLUDE(0) rec[-1]")


def collected(p, classifier="table", tag="", batches=8):
    """The rows of one task, a batch each."""
    sampler = SalemSampler(classifier).compiled_sampler_for_task(sinter.Task(circuit=flips(p, tag)))
    names = "shots", "errors", "discards", "seconds", "custom_counts"
    return [
        sinter.TaskStats(f"a{round(1000 * p)}", "salem", {"d": 3, "p": p}, **{key: getattr(each, key) for key in names})
        for each in (sampler.sample(10_000) for _ in range(batches))
    ]


def text(rows):
    return "".join(f"{line}\n" for line in [sinter.CSV_HEADER, *(row.to_csv_line() for row in rows)])


def written(path, rows):
    path.write_text(text(rows))
    return path


@pytest.fixture(scope="module")
def rows():
    return collected(0.2) + collected(0.1)


def test_each_task_gets_the_value_that_sinters_own_reader_leads_to(rows, tmp_path, capsys):
    files = written(tmp_path / "a.csv", rows[::2]), written(tmp_path / "b.csv", rows[1::2])
    report = run_json(capsys, "estimate", *files, "--method", "fine", "--plot", tmp_path / "sweep.png")
    tasks = {each.strong_id: each for each in sinter.read_stats_from_csv_files(*files)}
    assert (report["swept"], report["warnings"]) == ("p", [])
    assert [row["task"] for row in report["results"]] == ["p=0.1", "p=0.2"]
    for row in report["results"]:
        (expected,), p = estimate_from_stats(tasks[row["strong_id"]]), row["metadata"]["p"]
        assert (row["value"], row["stderr"], row["trusted"]) == (expected.value, expected.stderr, True)
        # sinter takes no seeds.
        assert abs(row["value"] - 1) < 5 * row["stderr"] < 1 - row["unmitigated"]
        assert row["logical_error_rate"] == pytest.approx(3 * p**2 - 2 * p**3, rel=0.25)
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


def from_a_spreadsheet(plain):
    table, saved = [[cell.strip() for cell in row] for row in csv.reader(io.StringIO(plain))], io.StringIO()
    table = [table[0], *([f"{int(row[0]):,}".replace(",", "."), *row[1:]] for row in table[1:])]
    csv.writer(saved, delimiter=";").writerows([["My sweep"], [], *(row[::-1] for row in table), [""] * 8])
    return saved.getvalue().encode("utf-16")


@pytest.mark.parametrize(
    "change", [from_a_spreadsheet, lambda plain: gzip.compress(plain.encode()), lambda plain: 2 * plain.encode()]
)
def test_a_file_as_people_have_it_gives_the_same_results(rows, change, tmp_path, capsys):
    (tmp_path / "changed.csv").write_bytes(change(text(rows)))
    plain, changed = (
        run_json(capsys, "estimate", path, "--method", "extlem")["results"]
        for path in (written(tmp_path / "plain.txt", rows), tmp_path / "changed.csv")
    )
    assert changed == plain


def test_a_mix_of_classifiers_and_the_tasks_that_are_left_out_are_named(rows, tmp_path, capsys):
    foreign = sinter.TaskStats("b", "pymatching", {"d": 3, "p": 0.1}, shots=1000, errors=30)
    path = written(tmp_path / "stats.csv", [*rows, *collected(0.15, "count"), foreign])
    assert main(["estimate", str(path), "--method", "fine"]) == 0
    output = capsys.readouterr()
    assert [line.split()[-1] for line in output.out.splitlines()[1:]] == ["classifier", "table", "count", "table"]
    assert "unlike classifiers (count, table)" in output.err
    assert "pymatching have no SALEM counts" in output.err
    assert "--decoders salem" in run_failing(capsys, "estimate", written(path, [foreign]))


def test_post_selection_is_in_the_overhead_and_an_unseen_rate_is_a_bound(tmp_path, capsys):
    path = written(tmp_path / "stats.csv", collected(0.1, tag="[post-select]") + collected(0.0))
    clean, selected = run_json(capsys, "estimate", path, "--method", "extlem")["results"]
    kept, rate = 0.9**2 + 0.1**2, 0.1**2 / (0.9**2 + 0.1**2)
    assert selected["overhead"] == pytest.approx(1 / kept / (1 - 2 * rate) ** 2, rel=0.03)
    assert "tagged for post-selection" in selected["doubts"][0]["message"]
    assert clean["rate_is_bound"]
    assert 0 < clean["logical_error_rate"] < 1e-3


def test_what_cannot_be_read_or_does_not_apply_is_refused(rows, tmp_path, capsys):
    path = written(tmp_path / "stats.csv", rows)
    assert "--shots" in run_failing(capsys, "estimate", path, "--shots", "100")
    assert "give one of sampler, d, p" in run_failing(capsys, "estimate", path, "--against", "q")
    flips(0.1).to_file(circuit := tmp_path / "circuit.stim")
    for arguments in (circuit, path), (circuit, "--against", "p"):
        assert "sinter's statistics" in run_failing(capsys, "estimate", *arguments)
    path.write_text(text(rows)[:-20])
    assert f"line {len(rows) + 1}" in run_failing(capsys, "estimate", path)
    written(path, [rows[0].with_edits(custom_counts=rows[0].custom_counts + Counter({"salem1:table:0:e5+": 1}))])
    assert "do not add up" in run_failing(capsys, "estimate", path)


@pytest.mark.parametrize(
    ("metadata", "key", "groups"),
    [
        ([{"d": d, "p": p, "r": 9} for d in (3, 5) for p in (0.1, 0.2)], "p", ["d"]),
        ([{"d": d, "p": p, "rounds": 3 * d} for d in (3, 5, 7) for p in (0.1, 0.2)], "d", ["p"]),
        ([{"d": d, "p": p / d, "file": f"{d}{p}"} for d in (3, 5) for p in (0.1, 0.2)], "p", ["d"]),
        ([{"path": f"circuits/b={b},p={p}.stim"} for b in "XZ" for p in (0.1, 0.2)], "p", ["b"]),
        ([{"path": "first.stim"}, {"path": "second.stim"}], "path", []),
        ([None, None], "id", []),
    ],
)
def test_the_swept_key_is_found_and_the_others_tell_the_curves_apart(metadata, key, groups):
    sweep = Sweep([sinter.TaskStats(str(index), "salem", each) for index, each in enumerate(metadata)])
    assert (sweep.key, sweep.groups) == (key, groups)
