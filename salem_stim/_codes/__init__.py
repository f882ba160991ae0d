"""Codes as stim circuits: the gadgets and programs of small ones, and one circuit for each kind of layer of large ones.

``flows`` finds what each operation does to the code, and ``writer`` joins operations under noise, with their detectors.
``code`` puts them into layers, ``validation`` checks them, and ``model`` hands a layer to the core's sampler.
"""

from salem_stim._codes.code import MAX_SURFACE_DISTANCE, StimCode, surface_code
from salem_stim._codes.export import to_stim
from salem_stim._codes.gadgets import gadget_from_stim
from salem_stim._codes.planner import DEFAULT_SAMPLED_DISTANCE, plan_distance

__all__ = [
    "DEFAULT_SAMPLED_DISTANCE",
    "MAX_SURFACE_DISTANCE",
    "StimCode",
    "gadget_from_stim",
    "plan_distance",
    "surface_code",
    "to_stim",
]
