"""Physical dynamic circuits: writing them, reading their layers, and inserting the mitigation."""
