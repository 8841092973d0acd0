"""The rows of a log that hold soundings. Each record's fields are its table's columns."""

from typing import Literal

from msgspec import Struct

Purpose = Literal["route", "given", "check", "campaign"]
InterferenceKind = Literal["pulses", "tone", "chirps", "band"]


class Link(Struct, frozen=True, kw_only=True):
    """One directed link in a sounding. A link that was not tried has no record.

    Levels are at the sender's reference TX gain and the receiver's configured RX gain.

    Attributes:
        tx, rx: The sender and the receiver.
        snr_db: Es/N0, or None if the link was not heard.
        snr_std_db: The standard error of that figure.
        rx_power_dbfs: The received power.
        cfo_hz: The sender's carrier minus the receiver's.
        detection_limit_db: A link that was not heard has an SNR under this.
        backoff_db: How far the RX gain had to come down, so that nothing clipped.
        delay_spread_ns: The RMS delay spread, or None if the link was too flat or too weak to resolve.
            `read_responses` gives its bounds, and the impulse response.
        readings: How many readings the levels are the mean of. It is over 1 where links were seen to fade.
        fading_db: In that case, the standard deviation of its power in those fades, without any drift.

    >>> Link(tx="a", rx="b", detection_limit_db=-21.0).snr_db is None
    True
    """

    tx: str
    rx: str
    snr_db: float | None = None
    snr_std_db: float | None = None
    rx_power_dbfs: float | None = None
    cfo_hz: float | None = None
    detection_limit_db: float | None = None
    backoff_db: float = 0.0
    delay_spread_ns: float | None = None
    readings: int = 1
    fading_db: float | None = None


class Reading(Struct, frozen=True, kw_only=True):
    """One of the readings that a fading link's mean rests on. `snr_db` is None if it missed the link."""

    tx: str
    rx: str
    elapsed_s: float
    snr_db: float | None
    snr_std_db: float


class Interference(Struct, frozen=True, kw_only=True):
    """One interferer from outside the testbed, as one node heard it while every transmitter was off.

    Attributes:
        kind: "pulses" are wideband and come and go, as Wi-Fi does. A "tone" is a steady carrier. "chirps" are
            narrow and move, as LoRa's do. A "band" is narrow and steady, but is no carrier.
        level_db: Its power while it is on, over the node's noise in the symbol-rate band.
        duty: The share of the time that it was on.
        frequency_hz: Its centre, by the node's own crystal. For pulses, it is the node's tuning.
        bandwidth_hz: Its width. It is 0 for a tone, and the sample rate for pulses.
        in_band: The share of that power which a receiver's matched filter passes.

    >>> round(Interference(kind="pulses", level_db=30, duty=0.02, frequency_hz=915e6).mean_inr, 6)
    20.0
    """

    kind: InterferenceKind
    level_db: float
    duty: float
    frequency_hz: float
    bandwidth_hz: float = 0.0
    in_band: float = 1.0

    @property
    def mean_inr(self) -> float:
        """Its mean power after the matched filter, as a linear ratio to the noise."""
        return 10 ** (self.level_db / 10) * self.duty * self.in_band


class NodeLevels(Struct, frozen=True, kw_only=True):
    """What a node hears with every transmitter off, and with only its own on.

    Attributes:
        node: The node's name.
        noise_dbfs: Its noise floor in a band as wide as the symbol rate, without `interference`.
        calibration_db: dBm at the antenna port minus dBFS, if the testbed gives it.
        self_snr_db: Its own signal over its noise, at the reference TX gain.
        self_noise_rise_db: How far its noise stands above `noise_dbfs` once that signal has been cancelled.
        self_backoff_db: How far the RX gain had to come down for its own signal.
        interference: What it heard from outside the testbed. None if an earlier release did the measuring.
        listened_s: For how long it captured, to find that.
        rx_gain_errors_db: Pairs of a back-off from its RX gain, and how much further the gain truly fell.
            They are measured only at a node that clips or nearly does. All levels are corrected for them.

    >>> NodeLevels(node="a", noise_dbfs=-60, self_snr_db=47, self_noise_rise_db=2).cancellation_db
    45
    """

    node: str
    noise_dbfs: float
    calibration_db: float | None = None
    self_snr_db: float | None = None
    self_noise_rise_db: float | None = None
    self_backoff_db: float = 0.0
    interference: tuple[Interference, ...] | None = None
    listened_s: float = 0.0
    rx_gain_errors_db: tuple[tuple[float, float], ...] = ()

    @property
    def cancellation_db(self) -> float | None:
        """Its own signal over all that is left, noise included. The true depth is at least this."""
        if self.self_snr_db is None or self.self_noise_rise_db is None:
            return None
        return self.self_snr_db - self.self_noise_rise_db


class Sounding(Struct, frozen=True, kw_only=True):
    """One measurement of every link among some nodes.

    Attributes:
        id: Its number in the run, from 1.
        purpose: "route" if routes were chosen on it, "given" if its links came from a gain file, "check" if
            it was made after a pause or at the end of a run, and "campaign" in `measure`.
        time: When it began, in seconds since 1970.
        elapsed_s: The same, since the run began. Simulated radios have their own clock.
        next_step: The controller's count of steps when it ended.
        frequency_hz: The carrier. `simulate` has none.
        names: The nodes that took part.
        route, rate: In a campaign, the best DF route, pruned at 0.1 dB, and the paper's rate for it.
        links, levels: What was measured of each link and each node.
    """

    id: int = 0
    purpose: Purpose
    time: float
    elapsed_s: float = 0.0
    next_step: int = 0
    frequency_hz: float | None = None
    names: tuple[str, ...]
    route: tuple[str, ...] | None = None
    rate: float | None = None
    links: tuple[Link, ...] = ()
    levels: tuple[NodeLevels, ...] = ()
