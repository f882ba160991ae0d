"""The ``salem`` command, and the reproduction of the paper's figures. It has no interface for Python programs."""

from salem_core import __version__ as __version__
