"""The attributes of `ad9361-phy`, the transceiver chip."""

import errno
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from sdrcoop.radio import limits
from sdrcoop.radio.pluto.device import PHY
from sdrcoop.radio.virtual.attributes import (
    Attribute,
    Channel,
    IioDevice,
    one_of,
    only,
    parse_flag,
    span,
    stored,
    whole,
)
from sdrcoop.radio.virtual.board import Board
from sdrcoop.radio.virtual.chip import BOOT_TX_GAIN_DB, Chip, refusal

GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
CALIBRATION_MODES = ("auto", "manual", "manual_tx_quad", "tx_quad")
ENSM_MODES = ("sleep", "wait", "alert", "fdd")
XO_RANGE_HZ = (limits.CRYSTAL_HZ - 8000, limits.CRYSTAL_HZ + 8000)
CALIBRATION_PHASE = 21
"""The chip's driver shows the phase that its last calibration settled on, from 0 to 31."""


def _refuse_while_asleep(chip: Chip, attributes: dict[str, Attribute]) -> None:
    def write_if_awake(write: Callable[[str], None], text: str) -> None:
        if chip.ensm_mode == "sleep":
            raise refusal(errno.EINVAL)
        write(text)

    for name, attribute in attributes.items():
        if attribute.write and name not in ("ensm_mode", "gain_control_mode"):
            attributes[name] = replace(attribute, write=partial(write_if_awake, attribute.write))


def chip_device(board: Board) -> IioDevice:
    chip = board.chip

    def recalibrate() -> None:
        chip.calibration_stale = True
        if chip.calib_mode != "manual_tx_quad":
            board.calibrate()

    def set_rate(text: str) -> None:
        chip.set_rate(int(text))
        if "gain-reset" in board.faults:
            chip.tx_gain_db = BOOT_TX_GAIN_DB
        recalibrate()

    def set_bandwidth(name: str, text: str) -> None:
        setattr(chip, name, min(max(int(text), 200_000), 20_000_000))
        recalibrate()

    def set_tx_lo(text: str) -> None:
        chip.set_tx_lo(int(text))
        if not chip.calibrated and chip.calib_mode == "auto":
            board.calibrate()

    def set_calib_mode(text: str) -> None:
        if one_of(CALIBRATION_MODES)(text) == "tx_quad":
            board.calibrate()
        else:
            chip.calib_mode = text

    def calib_mode() -> str:
        return (
            f"{chip.calib_mode} {CALIBRATION_PHASE}"
            if chip.calib_mode == "manual_tx_quad"
            else chip.calib_mode
        )

    def path_rates(converter: str, prefix: str) -> str:
        rate, stage = chip.sample_rate_hz, chip.sample_rate_hz * chip.factor
        top = stage * (4 if stage <= 61_440_000 else 2)
        stages = f"{prefix}2:{top} {prefix}1:{2 * stage} {prefix}F:{stage} {prefix}XSAMP:{rate}"
        return f"BBPLL:{8 * top} {converter}:{top} {stages}"

    def shared(bandwidth: str) -> dict[str, Attribute]:
        return {
            # The clock tree rounds down, so a real radio too reads back a hertz under.
            "sampling_frequency": Attribute(lambda: chip.sample_rate_hz - 1, set_rate),
            "sampling_frequency_available": Attribute(lambda: span(chip.sample_rates_hz)),
            "rf_bandwidth": Attribute(lambda: getattr(chip, bandwidth), partial(set_bandwidth, bandwidth)),
            "filter_fir_en": fir_switch,
        }

    def fir_summary() -> str:
        each = f"{chip.fir_taps},{chip.fir_factor}"
        return f"FIR Rx: {each} Tx: {each}"

    def db(text: str) -> float:
        return float(text.removesuffix("dB"))

    fir_switch = Attribute(lambda: chip.fir_on, lambda text: chip.switch_fir(parse_flag(text)))
    tuning_range = Attribute(lambda: span(chip.frequency_range_hz))
    rx = shared("rx_bandwidth_hz") | {
        "hardwaregain": Attribute(lambda: f"{chip.rx_gain_db:f} dB", lambda text: chip.set_rx_gain(db(text))),
        "hardwaregain_available": Attribute(lambda: span(limits.rx_gain_range_db(chip.rx_lo_hz))),
        "gain_control_mode": stored(chip, "gain_control_mode", one_of(GAIN_MODES)),
        "gain_control_mode_available": Attribute(lambda: " ".join(GAIN_MODES)),
        "quadrature_tracking_en": stored(chip, "quadrature_tracking", parse_flag),
        "rf_dc_offset_tracking_en": stored(chip, "rf_dc_tracking", parse_flag),
        "bb_dc_offset_tracking_en": stored(chip, "bb_dc_tracking", parse_flag),
        "rf_port_select": only("A_BALANCED"),
        "rssi": Attribute(
            lambda: f"{board.rssi_db():.2f} dB", last_read=lambda: f"{board.last_rssi_db:.2f} dB"
        ),
    }
    tx = shared("tx_bandwidth_hz") | {
        "hardwaregain": Attribute(lambda: f"{chip.tx_gain_db:f} dB", lambda text: chip.set_tx_gain(db(text))),
        "hardwaregain_available": Attribute(lambda: span(limits.TX_GAIN_DB, limits.TX_GAIN_STEP_DB)),
        "rf_port_select": only("A"),
    }
    rx_lo = {
        "frequency": Attribute(lambda: int(chip.rx_lo_hz), lambda text: chip.set_rx_lo(int(text))),
        "frequency_available": tuning_range,
        "powerdown": stored(chip, "rx_lo_down", parse_flag),
    }
    tx_lo = {
        "frequency": Attribute(lambda: int(chip.tx_lo_hz), set_tx_lo),
        "frequency_available": tuning_range,
        "powerdown": stored(chip, "tx_lo_down", parse_flag),
    }
    device = IioDevice(
        "iio:device0",
        PHY,
        [
            Channel("voltage0", False, rx),
            Channel("voltage0", True, tx),
            Channel("altvoltage0", True, rx_lo, "RX_LO"),
            Channel("altvoltage1", True, tx_lo, "TX_LO"),
            Channel("out", False, {"voltage_filter_fir_en": fir_switch}),
            Channel("temp0", False, {"input": Attribute(lambda: round(1e3 * board.temperature_c))}),
        ],
        debug={"loopback": only("0")},
        attributes={
            "calib_mode": Attribute(calib_mode, set_calib_mode),
            "calib_mode_available": Attribute(lambda: " ".join(CALIBRATION_MODES)),
            "ensm_mode": stored(chip, "ensm_mode", one_of(ENSM_MODES)),
            "ensm_mode_available": Attribute(lambda: " ".join(ENSM_MODES)),
            "filter_fir_config": Attribute(fir_summary, chip.load_fir),
            "rx_path_rates": Attribute(partial(path_rates, "ADC", "R")),
            "tx_path_rates": Attribute(partial(path_rates, "DAC", "T")),
            "xo_correction": stored(chip, "xo_correction_hz", whole(XO_RANGE_HZ)),
            "xo_correction_available": Attribute(lambda: span(XO_RANGE_HZ)),
        },
    )
    for attributes in (device.attributes, *(channel.attributes for channel in device.channels)):
        _refuse_while_asleep(chip, attributes)
    return device
