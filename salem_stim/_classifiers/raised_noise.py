"""An error model with more noise, whose syndromes are like those of sampled fault paths."""

import re

import stim

_FAULTS_PER_PATH = 4
_ERROR_PROBABILITY = re.compile(r"^(error(?:\[[^\]]*\])?)\(([^)]*)\)", re.MULTILINE)


def with_raised_noise(dem: stim.DetectorErrorModel) -> stim.DetectorErrorModel:
    """The model with at least a few faults in a shot."""
    text = str(dem.flattened())
    faults = mean_faults(text)

    def raised(match: re.Match[str]) -> str:
        p = float(match[2])
        return f"{match[1]}({max(p, min(p / faults * _FAULTS_PER_PATH, 0.5))})"

    return stim.DetectorErrorModel(_ERROR_PROBABILITY.sub(raised, text)) if 0 < faults < _FAULTS_PER_PATH else dem


def mean_faults(flattened: str) -> float:
    return sum(float(p) for _, p in _ERROR_PROBABILITY.findall(flattened) if float(p) < 0.5)
