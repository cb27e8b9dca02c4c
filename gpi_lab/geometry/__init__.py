"""The value polytope: the set of the values of all policies, mixed ones included.

References:
    Dadashi, Taiga, Le Roux, Schuurmans and Bellemare, "The Value Function Polytope in Reinforcement
    Learning", ICML, 2019. Wu and De Loera, "Geometric Policy Iteration for Markov Decision
    Processes", KDD, 2022.
"""

from gpi_lab.geometry.arrangement import Hyperplanes, hyperplanes, lp_region
from gpi_lab.geometry.decomposition import Cell, cell_bound, cells
from gpi_lab.geometry.membership import Location, contains, locate, policy_for
from gpi_lab.geometry.outline import polygon
from gpi_lab.geometry.paths import ValuePath, gradient_path, method_path, polygonal_path
from gpi_lab.geometry.sampling import PolicyValues, deterministic_policies, sample_policies
from gpi_lab.geometry.slices import AffineSlice, Segment, affine_slice, segment

__all__ = [
    "AffineSlice",
    "Cell",
    "Hyperplanes",
    "Location",
    "PolicyValues",
    "Segment",
    "ValuePath",
    "affine_slice",
    "cell_bound",
    "cells",
    "contains",
    "deterministic_policies",
    "gradient_path",
    "hyperplanes",
    "locate",
    "lp_region",
    "method_path",
    "policy_for",
    "polygon",
    "polygonal_path",
    "sample_policies",
    "segment",
]
