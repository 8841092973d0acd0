"""The attributes and registers of the FPGA's two cores, which feed the DAC and drain the ADC."""

import errno
from collections.abc import Iterator

from sdrcoop.radio.pluto.buffers import DAC_SOURCE, FROM_DDS, FROM_ZERO, OVERFLOW, SCRATCH, STATUS
from sdrcoop.radio.pluto.device import ADC, DAC
from sdrcoop.radio.virtual.attributes import Attribute, Channel, IioDevice, parse_flag, stored, whole
from sdrcoop.radio.virtual.board import Board
from sdrcoop.radio.virtual.chip import DDS_PERIOD, IqCorrection, Tone, refusal, within
from sdrcoop.radio.virtual.dma import Dma

UNDERFLOW = 1


def _registers(board: Board, dma: Dma, flag: int) -> dict[str, Attribute]:
    """One word selects a register for reading, and two write it."""

    def read() -> str:
        values = {STATUS: flag * board.flagged(dma), SCRATCH: dma.scratch}
        if dma is board.tx:
            values[DAC_SOURCE] = board.dac_source
        return f"0x{values.get(dma.selected_register, 0):X}"

    def write(text: str) -> None:
        dma.selected_register, *values = (int(word, 0) for word in text.split())
        if values and dma.selected_register == STATUS and values[0] & flag:
            dma.set_flag(False)
        elif values and dma.selected_register == SCRATCH:
            dma.scratch = values[0]

    return {"direct_reg_access": Attribute(read, write)}


def _rails(board: Board, output: bool) -> Iterator[Channel]:
    """I and Q, behind the FPGA's optional filter of factor 8."""
    chip, factor = board.chip, "interpolation" if output else "decimation"

    def rates() -> tuple[int, int]:
        return chip.sample_rate_hz - 1, (chip.sample_rate_hz - 1) // 8

    def set_rate(text: str) -> None:
        ratio = int(chip.sample_rate_hz / within(int(text), (1, 1 << 31)) + 0.5)
        if ratio not in ((1, 8) if board.firmware.fpga_filters else ()):
            raise refusal(errno.EINVAL)
        setattr(chip, factor, ratio)

    shared = {"sampling_frequency": Attribute(lambda: rates()[getattr(chip, factor) > 1], set_rate)}
    if board.firmware.fpga_filters:
        shared["sampling_frequency_available"] = Attribute(lambda: "{} {} ".format(*rates()))
    for rail, correction in enumerate(chip.tx_correction if output else chip.rx_correction):
        attributes = {f"calib{name}": _coefficient(correction, name) for name in ("phase", "scale")} | shared
        yield Channel(
            f"voltage{rail}", output, attributes, sample_format="le:S16/16>>0" if output else "le:S12/16>>0"
        )


def _coefficient(correction: IqCorrection, name: str) -> Attribute:
    return Attribute(
        lambda: f"{getattr(correction, name):f}",
        lambda text: setattr(correction, name, within(float(text), (-1.999999, 1.999999))),
    )


def _tone(board: Board, number: int, tone: Tone) -> Channel:
    def set_frequency(text: str) -> None:
        rate_hz = board.chip.sending.sample_rate_hz
        tone.step = round(within(float(text), (0, rate_hz / 2)) / rate_hz * DDS_PERIOD)

    def set_raw(text: str) -> None:
        """This switches the whole DAC, even away from a buffer that is playing."""
        board.chip.dds_on = parse_flag(text)
        board.chip.dac_source = FROM_DDS if board.chip.dds_on else FROM_ZERO

    attributes = {
        "raw": Attribute(lambda: board.chip.dds_on, set_raw),
        "frequency": Attribute(
            lambda: round(tone.step * board.chip.sending.sample_rate_hz / DDS_PERIOD), set_frequency
        ),
        "phase": stored(tone, "phase_mdeg", whole((0, 360_000))),
        "scale": stored(tone, "scale", lambda text: within(float(text), (0, 1))),
    }
    return Channel(f"altvoltage{number}", True, attributes, f"TX1_{'IQ'[number // 2]}_F{number % 2 + 1}")


def fpga_devices(board: Board) -> list[IioDevice]:
    dac_channels = [*_rails(board, True), *(_tone(board, *each) for each in enumerate(board.chip.tones))]
    adc_channels = [*_rails(board, False)]
    return [
        IioDevice("iio:device2", DAC, dac_channels, _registers(board, board.tx, UNDERFLOW), dma=board.tx),
        IioDevice("iio:device3", ADC, adc_channels, _registers(board, board.rx, OVERFLOW), dma=board.rx),
    ]
