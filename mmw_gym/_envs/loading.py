"""Reading the traces and sweeps that settings name."""

from dataclasses import replace

from mmw_gym._channel.packaged import is_packaged, packaged_routes
from mmw_gym._channel.sweeps import Sweeps
from mmw_gym._channel.trace import Trace
from mmw_gym._envs.settings import Settings


def with_traces_loaded(settings: Settings) -> Settings:
    """The same settings with objects for file names, so that they need no disk.

    Packaged routes keep their names: every worker has them, and they are megabytes to send.
    """
    if settings.sweeps is not None:
        return replace(settings, sweeps=passes_of(settings))
    if settings.trace is None:
        return settings
    parts = ([item] if is_packaged(item) else _load(item, settings) for item in settings.trace)
    return replace(settings, trace=[item for part in parts for item in part])


def traces_of(settings: Settings) -> list[Trace]:
    return [trace for item in settings.trace for trace in _load(item, settings)]


def passes_of(settings: Settings) -> list[Sweeps]:
    """The passes of measured sweeps, in the order that episodes play them."""
    passes = []
    for item in settings.sweeps:
        if isinstance(item, Sweeps):
            passes.append(item)
        else:
            from mmw_gym._io.sweeps import load_sweeps

            passes += load_sweeps(
                item,
                unit=settings.sweeps_unit,
                variable=settings.sweeps_variable,
                axes=settings.sweeps_axes,
                layout=settings.sweeps_layout,
                rx_layout=settings.sweeps_rx_layout,
            )
    return passes


def _load(item: str | Trace, settings: Settings) -> list[Trace]:
    if isinstance(item, Trace):
        return [item]
    if is_packaged(item):
        return packaged_routes(item)
    from mmw_gym._io.traces import load_trace

    trace = load_trace(
        item,
        tx_axis=settings.tx_axis,
        rx_axis=settings.rx_axis,
        link=settings.trace_link,
        arrays=settings.trace_arrays,
        array_counts=settings.trace_array_counts,
    )
    return [trace]
