"""Channels from ray tracers: readers and converters."""

from mmw_gym._io.traces.deepmimo import from_deepmimo
from mmw_gym._io.traces.load import load_trace
from mmw_gym._io.traces.sionna import from_sionna

__all__ = ["from_deepmimo", "from_sionna", "load_trace"]
