"""Channels from ray tracers: readers, converters and the bundled routes."""

from mmw_gym._traces.load import load_trace

__all__ = ["load_trace"]
