# The hooks are the steps of .ci/run, with the tools in .venv. Those that take minutes wait for a push.
default_install_hook_types: [pre-commit, pre-push]
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and the rules for imports
        entry: make lint
        language: system
        pass_filenames: false
        always_run: true
        stages: [pre-commit]
      - id: ci
        name: the tests, the site and the oldest dependencies
        entry: .ci/run
        language: system
        pass_filenames: false
        always_run: true
        stages: [pre-push]
