"""The settings that the receiver knows about itself."""

from dataclasses import dataclass, fields
from typing import Any, cast

from mmw_gym import _checks
from mmw_gym._channel.layouts import MAX_BEAMS
from mmw_gym._channel.paths import MAX_ANTENNAS
from mmw_gym._option import checked, option
from mmw_gym._radio.array import Array
from mmw_gym._radio.codebook import Codebook, array_codebook, make_codebook, with_shifters
from mmw_gym._radio.layout import FEEDBACK_SYMBOLS
from mmw_gym._radio.measured import table_codebook

ENDS = ("tx", "rx")
MAX_SWEEP_BEAMS, MAX_CHAINS, MAX_OWN_BEAMS = 512, 8, 4096


@dataclass(frozen=True, kw_only=True)
class LinkConfig:
    """The part of the settings that a policy may see."""

    n_tx: int = option(16, f"transmit antennas, up to {MAX_ANTENNAS}")
    n_rx: int = option(16, f"receive antennas, up to {MAX_ANTENNAS}")
    snr_db: float = option(20.0, "n_tx·n_rx / σ², in dB", within=(-60.0, 100.0))
    sweep_beams: int | tuple[int, int] | None = option(
        None, "beams of the full sweep, for both ends or as TX,RX; by default the antenna counts"
    )
    phase_bits: int | None = option(
        None, "bits of each phase shifter; by default unquantised", within=(1, 16)
    )
    slot_symbols: int = option(1024, "symbols in a slot: at least a sweep's", within=(1, 2**20))
    max_windows: int = option(16, "windows in an action", within=(1, 256))
    acquisition: str = option(
        "sweep", "pilots alone, or the true paths too", choices=("sweep", "ideal", "noisy")
    )
    measurement: str = option(
        "coherent", "what a pilot tells", choices=("coherent", "offset", "power", "rsrp")
    )
    offset_deg: float = option(
        9.0, "under offset, the largest step of the phase, degrees a symbol", within=(0.0, 180.0)
    )
    tx_array: Array | str | None = option(
        None, "the transmitter's panels and beams, as in 8x4:element=3gpp; replaces n_tx"
    )
    rx_array: Array | str | None = option(None, "the same for the receiver; replaces n_rx")
    beamforming: str = option(
        "codebook", "which weights a beam may have", choices=("codebook", "phase", "any")
    )
    rf_chains: int | tuple[int, int] = option(
        1, f"RF chains, up to {MAX_CHAINS}, for both ends or as TX,RX"
    )
    max_beams: int = option(32, "pairs of own weights in a round", within=(1, MAX_OWN_BEAMS))

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.metadata:
                vars(self)[field.name] = checked(field, getattr(self, field.name))
        for count, name in ("n_tx", "tx_array"), ("n_rx", "rx_array"):
            if getattr(self, name) is not None:
                self._check(name, _array)
                object.__setattr__(self, count, getattr(self, name).n_antennas)
            else:
                self._check(
                    count, _checks.integer, 1, MAX_BEAMS if self._is_measured else MAX_ANTENNAS
                )
        if self.sweep_beams is not None:
            self._check("sweep_beams", _at_each_end, MAX_SWEEP_BEAMS)
        self._check("rf_chains", _at_each_end, MAX_CHAINS)
        self._check_chains()
        if self._is_measured and self.has_phase:
            raise ValueError(
                f"measured sweeps have no phase, but measurement={self.measurement}: "
                "use MmwTrackPower-v0, or set measurement to power or rsrp"
            )
        if self._is_measured and (self.tx_array or self.rx_array):
            raise ValueError(
                "measured sweeps have their own beams: leave out tx_array and rx_array"
            )
        if self.acquisition != "sweep" and not self.is_linear:
            raise ValueError(
                f"acquisition={self.acquisition} gives paths between linear arrays: "
                "on panels and measured sweeps, leave it at sweep"
            )
        if not self._is_measured:
            self._check_sweep(*sweep_shape(self))

    def _check_chains(self) -> None:
        if self._is_measured and is_hybrid(self):
            raise ValueError(
                f"beamforming={self.beamforming} with rf_chains={self.rf_chains} on measured "
                "sweeps, which hold only their own pairs, one at a time: leave out both settings"
            )
        ends = zip(ENDS, self.chains, (self.n_tx, self.n_rx), _arrays(self), strict=True)
        for end, chains, antennas, array in ends:
            if chains > (most := antennas // (array.panels if array else 1)):
                raise ValueError(
                    f"rf_chains={self.rf_chains}, but a panel at {end} has {most} antennas: give "
                    f"that end at most {most}, in a pair (tx, rx)"
                )

    def _check_sweep(self, tx: int, rx: int) -> None:
        if (needed := sweep_cost(self, tx, rx)) > self.slot_symbols:
            arrays = self.tx_array or self.rx_array
            fewer = "sweep fewer beams" if arrays and not self.is_linear else "lower sweep_beams"
            raise ValueError(
                f"a sweep of {tx}×{rx} beams takes {needed} symbols, but slot_symbols="
                f"{self.slot_symbols}: raise slot_symbols or {fewer}"
            )

    def _check(self, name: str, check: Any, *limits: Any) -> None:
        object.__setattr__(self, name, check(name, getattr(self, name), *limits))

    @property
    def _is_measured(self) -> bool:
        """Whether the pilots are read from measured sweeps."""
        return False

    @property
    def is_linear(self) -> bool:
        """Whether both ends are the paper's linear arrays, which alone have wide beams."""
        return not self._is_measured and all(a is None or a.is_linear for a in _arrays(self))

    @property
    def chains(self) -> tuple[int, int]:
        """The RF chains of the transmitter, and those of the receiver."""
        return _both(self.rf_chains)

    @property
    def has_phase(self) -> bool:
        """Whether pilots are complex. Otherwise each is |y|."""
        return self.measurement in ("coherent", "offset")

    @property
    def noise_var(self) -> float:
        """σ² of one complex pilot."""
        return float(self.n_tx * self.n_rx / 10 ** (self.snr_db / 10))


def is_hybrid(config: LinkConfig) -> bool:
    """Whether it has own beams or several chains, and so can do more than one codebook pair."""
    return config.beamforming != "codebook" or config.chains != (1, 1)


def sweep_cost(config: LinkConfig, tx_beams: int, rx_beams: int) -> int:
    """The symbols of a round that sweeps. Each chain of the receiver takes a beam."""
    return tx_beams * -(-rx_beams // config.chains[1]) + FEEDBACK_SYMBOLS


def sweep_shape(config: LinkConfig) -> tuple[int, int]:
    if config.is_linear:  # its codebooks are large, and are not needed to check it
        return _linear_sweep(config)
    tx, rx = codebooks(config)
    return len(tx.sweep), len(rx.sweep)


def codebooks(config: LinkConfig) -> tuple[Codebook, Codebook]:
    """The transmitter's and the receiver's."""
    if layouts := getattr(config, "measured", None):
        tx, rx = map(table_codebook, layouts, ENDS)
        return tx, rx
    counts, bits = (config.n_tx, config.n_rx), config.phase_bits
    ends = zip(ENDS, counts, _arrays(config), _linear_sweep(config), strict=True)
    if config.is_linear:
        tx, rx = (make_codebook(n, swept, bits, end) for end, n, _, swept in ends)
    else:
        tx, rx = (array_codebook(a or Array(n), end, bits, swept) for end, n, a, swept in ends)
    return with_shifters(tx, config.beamforming, bits), with_shifters(rx, config.beamforming, bits)


def _linear_sweep(config: LinkConfig) -> tuple[int, int]:
    return _both(config.sweep_beams or (config.n_tx, config.n_rx))


def _both(value: int | tuple[int, int]) -> tuple[int, int]:
    return (value, value) if isinstance(value, int) else value


def _arrays(config: LinkConfig) -> tuple[Array | None, Array | None]:
    return cast(Array | None, config.tx_array), cast(Array | None, config.rx_array)


def _array(name: str, value: Any) -> Array:
    try:
        return Array.parse(value)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _at_each_end(name: str, value: Any, most: int) -> int | tuple[int, ...]:
    if not isinstance(value, tuple | list):
        return _checks.integer(name, value, 1, most)
    if len(value) != 2:
        raise ValueError(f"{name}={value!r}: give one number, or a (tx, rx) pair")
    return tuple(_checks.integer(name, count, 1, most) for count in value)
