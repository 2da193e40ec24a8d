"""Synthetic people: angles, IMUs, insoles and joint moments that all follow from one planar rigid-body model."""

from exo_rig.synthetic.data_set import write_data_set
from exo_rig.synthetic.motion import TASKS, Motion, simulate, walk
from exo_rig.synthetic.person import Person, Style

__all__ = ["TASKS", "Motion", "Person", "Style", "simulate", "walk", "write_data_set"]
