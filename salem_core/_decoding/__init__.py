"""Confidence: from a syndrome to a prediction, and to how safe that prediction is.

An ``ErrorModel`` lists independent faults with their detectors and observables. The classifiers here need nothing else;
those that need a matching decoder are in ``salem_stim``.
"""

from salem_core._decoding.classifier import Classifier, Lazy
from salem_core._decoding.composite import CompositeClassifier, Part
from salem_core._decoding.count import CountClassifier
from salem_core._decoding.error_model import Component, Error, ErrorModel, incidence, odd_members, rows_of
from salem_core._decoding.matching.correlated import CorrelatedClassifier
from salem_core._decoding.matching.graph import Graph
from salem_core._decoding.matching.screen import Screen
from salem_core._decoding.posterior.posterior import DEFAULT_MAX_STATES, Posterior
from salem_core._decoding.regions import observable_graphs
from salem_core._decoding.relay.relay import RelayClassifier, relay_parts
from salem_core._decoding.rescaling import Rescaled, hazard, probability, rescale_errors
from salem_core._decoding.rivals import rival_weights
from salem_core._decoding.sectors import sector_components
from salem_core._decoding.syndromes import (
    SyndromeSpace,
    check_events,
    count_events,
    distinct_rows,
    list_events,
    pack,
    rank_exceeds,
    unpack,
)
from salem_core._decoding.table import MAX_TABLE_RANK, TableClassifier

__all__ = [
    "DEFAULT_MAX_STATES",
    "MAX_TABLE_RANK",
    "Classifier",
    "Component",
    "CompositeClassifier",
    "CorrelatedClassifier",
    "CountClassifier",
    "Error",
    "ErrorModel",
    "Graph",
    "Lazy",
    "Part",
    "Posterior",
    "RelayClassifier",
    "Rescaled",
    "Screen",
    "SyndromeSpace",
    "TableClassifier",
    "check_events",
    "count_events",
    "distinct_rows",
    "hazard",
    "incidence",
    "list_events",
    "observable_graphs",
    "odd_members",
    "pack",
    "probability",
    "rank_exceeds",
    "relay_parts",
    "rescale_errors",
    "rival_weights",
    "rows_of",
    "sector_components",
    "unpack",
]
