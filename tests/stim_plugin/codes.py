"""Codes in layers that the tests share."""

from salem_core import CircuitNoise

_FACES = [(3, 4, 5, 6), (1, 2, 5, 6), (0, 2, 4, 6)]
_DATA = " ".join(map(str, range(7)))


def uniform_noise(p, idle=0.0):
    return CircuitNoise(two_qubit=p, one_qubit=p, reset=p, measure=p, idle=idle)


def steane_parts(**replaced):
    """The arguments of ``StimCode`` for Steane's code with bare ancillas, whose circuit distance is 2."""
    checks = [
        f"R{letter} 7\n"
        + "".join(f"C{letter.replace('Z', 'X')} {f'7 {q}' if letter == 'X' else f'{q} 7'}\n" for q in face)
        + f"M{letter} 7\n"
        for letter in "XZ"
        for face in _FACES
    ]
    layers = {
        "prepare": f"R {_DATA}",
        "wait": "".join(checks),
        "h": f"H {_DATA}",
        "s": f"S_DAG {_DATA}",
        "cx": "CX " + " ".join(f"{q} {q + 8}" for q in range(7)),
        "readout": f"M {_DATA}",
    }
    stabilizers = ["".join(letter if q in face else "I" for q in range(7)) for letter in "XZ" for face in _FACES]
    return "bare steane", stabilizers, "X" * 7, "Z" * 7, {k: v for k, v in (layers | replaced).items() if v}
