"""From settings to the links that play them."""

from dataclasses import replace

import numpy as np

from mmw_gym._channel.model import Model, covariance_root
from mmw_gym._channel.replay import Replay
from mmw_gym._channel.trace import Trace
from mmw_gym._envs.settings import Settings
from mmw_gym._link.links import Links, Source


def make_links(settings: Settings, count: int) -> Links:
    handed_paths = 0 if settings.acquisition == "sweep" else settings.n_paths
    return Links(settings._radio(), _source(settings), count, handed_paths)


def with_traces_loaded(settings: Settings) -> Settings:
    """The same settings with `Trace` objects for file names, so that they need no disk."""
    if settings.trace is None:
        return settings
    return replace(settings, trace=[t for item in settings.trace for t in _load(item, settings)])


def _load(item: str | Trace, settings: Settings) -> list[Trace]:
    if isinstance(item, Trace):
        return [item]
    from mmw_gym import _traces

    if item.startswith("canyon:"):
        return _traces.canyon_routes(item.removeprefix("canyon:"))
    trace = _traces.load_trace(
        item,
        tx_axis=settings.tx_axis,
        rx_axis=settings.rx_axis,
        link=settings.trace_link,
        arrays=settings.trace_arrays,
    )
    return [trace]


def _source(settings: Settings) -> Source:
    if settings.trace is not None:
        traces = with_traces_loaded(settings).trace
        return Replay(traces, settings.n_slots, settings.n_tx, settings.n_rx)
    identity = np.eye(2 * settings.n_paths)
    if settings.drift_cov_deg2 is None:
        root_deg = settings.drift_deg * identity
    else:
        root_deg = covariance_root(np.array(settings.drift_cov_deg2))
    return Model(
        settings.n_slots,
        settings.n_paths,
        identity if settings.transition is None else np.array(settings.transition),
        np.deg2rad(root_deg),
        settings.p_appear,
        settings.p_disappear,
        settings.doppler_turns,
        settings.fading_db,
    )
