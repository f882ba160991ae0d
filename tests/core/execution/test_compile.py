import subprocess
import sys

HEADER = "from salem_core._execution import kernel\n"


def test_a_kernel_is_compiled_again_when_one_that_it_calls_has_changed(tmp_path):
    (tmp_path / "outer.py").write_text(HEADER + "from inner import inner\n@kernel()\ndef outer():\n    return inner()")
    printed = []
    for value in (1, 22):
        (tmp_path / "inner.py").write_text(HEADER + f"@kernel()\ndef inner():\n    return {value}")
        command = [sys.executable, "-c", "from outer import outer; print(outer())"]
        printed.append(int(subprocess.check_output(command, cwd=tmp_path)))
    assert printed == [1, 22]
