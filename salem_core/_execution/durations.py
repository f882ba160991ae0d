"""Times in words."""

_UNITS = (("days", 86_400), ("hours", 3600), ("minutes", 60))
_SMALL_UNITS = (("s", 1), ("ms", 1e-3))


def duration(seconds: float) -> str:
    """To two digits, since the times are rough.

    >>> duration(94), duration(4000), duration(3.21e-4)
    ('94 s', '67 minutes', '320 us')
    """
    long = [(name, size) for name, size in _UNITS if seconds >= 2 * size]
    name, size = (*long, *(unit for unit in _SMALL_UNITS if seconds >= unit[1]), ("us", 1e-6))[0]
    return f"{float(f'{seconds / size:.2g}'):,.10g} {name}"
