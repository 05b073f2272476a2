"""Estimators that take beams and pilots and return paths. They know nothing of the env."""

from mmw_gym.tracking._adaptive import AdaptiveTracker
from mmw_gym.tracking._ekf import Ekf
from mmw_gym.tracking._pursuit import find_paths

__all__ = ["AdaptiveTracker", "Ekf", "find_paths"]
