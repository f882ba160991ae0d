"""The built-in codes, by name."""

from salem_core._codes.code import Code
from salem_core._codes.steane import steane

CODES = {"steane": steane}


def get_code(code: str | Code) -> Code:
    """The built-in code of this name. A ``Code`` is returned as it is.

    >>> get_code("steane")
    <Code steane [[7,1]]>
    """
    if isinstance(code, Code):
        return code
    if not isinstance(code, str) or code not in CODES:
        raise ValueError(f"unknown code {code!r}: use a Code, or one of {', '.join(CODES)}")
    return CODES[code]()
