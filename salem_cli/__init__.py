"""The ``salem`` command, and the reproduction of the paper's figures. It has no interface for Python programs."""
