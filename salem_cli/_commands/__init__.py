"""The subcommands. Each has its ``HELP``, and the functions ``add_arguments`` and ``run``."""
