"""``estimate``: getting the shots and their calibration, checking the one against the other, and the results."""
