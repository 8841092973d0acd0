"""The settings on which a measurement depends, grouped by the round trip that reads them."""

from typing import Any

from sdrcoop.radio.pluto.attributes import Watch, confirm, mismatch


class Watches:
    """The chip's four channels are checked in every block, and the rest once in a burst."""

    def __init__(self, phy: Any, adc: Any, dac: Any) -> None:
        def path(side: str, **more: str) -> Watch:
            return Watch.of_channel(
                phy.find_channel("voltage0", side == "TX"),
                sampling_frequency="sample rate",
                hardwaregain=f"{side} gain",
                rf_bandwidth=f"{side} bandwidth",
                rf_port_select=f"{side} port",
                filter_fir_en=f"{side} FIR filter",
                **more,
            )

        def lo(side: str, channel: str) -> Watch:
            labels = {"frequency": f"{side} frequency", "powerdown": f"{side} LO powerdown"}
            return Watch.of_channel(phy.find_channel(channel, True), **labels)

        def fpga(side: str, device: Any) -> Watch:
            return Watch.of_channel(
                device.find_channel("voltage0", side == "TX"),
                sampling_frequency=f"{side} FPGA sample rate",
                calibscale=f"{side} calibscale",
                calibphase=f"{side} calibphase",
            )

        self.tx, self.tx_lo, self.rx_lo = path("TX"), lo("TX", "altvoltage1"), lo("RX", "altvoltage0")
        self.rx = path(
            "RX",
            gain_control_mode="gain control",
            quadrature_tracking_en="quadrature tracking",
            bb_dc_offset_tracking_en="baseband DC tracking",
            rf_dc_offset_tracking_en="RF DC tracking",
        )
        self._others = (
            fpga("RX", adc),
            fpga("TX", dac),
            Watch.of_attribute(phy.attrs, "ensm_mode"),
            Watch.of_attribute(phy.attrs, "xo_correction"),
            Watch.of_attribute(phy.debug_attrs, "loopback"),
        )

    def accept_tuning(self, frequency_hz: int, rate_hz: int, bandwidth_hz: int) -> tuple[float, float]:
        """Confirm a new tuning, and expect it from now on. Return the frequency and sample rate taken."""
        rx, tx, rx_lo, tx_lo = (watch.remember() for watch in (self.rx, self.tx, self.rx_lo, self.tx_lo))
        others = {name: text for watch in self._others for name, text in watch.remember().items()}
        for what, asked, taken in (
            ("gain control", "manual", rx["gain_control_mode"]),
            ("RX LO powerdown", "0", rx_lo["powerdown"]),
            ("TX LO powerdown", "1", tx_lo["powerdown"]),
            ("ensm_mode", "fdd", others["ensm_mode"]),
            ("loopback", "0", others.get("loopback", "0")),
        ):
            if taken != asked:
                raise mismatch(what, asked, taken)
        confirm("RX bandwidth", bandwidth_hz, rx["rf_bandwidth"], bandwidth_hz / 100)
        confirm("TX bandwidth", bandwidth_hz, tx["rf_bandwidth"], bandwidth_hz / 100)
        confirm("RX frequency", frequency_hz, rx_lo["frequency"], 10)
        return (
            confirm("TX frequency", frequency_hz, tx_lo["frequency"], 10),
            confirm("sample rate", rate_hz, rx["sampling_frequency"], 10),
        )

    def check_transmitter(self) -> None:
        self.tx.check()
        self.tx_lo.check()

    def check_receiver(self) -> None:
        self.rx.check()
        self.rx_lo.check()

    def check_all_but_tx_lo(self) -> None:
        for watch in (self.tx, self.rx, self.rx_lo, *self._others):
            watch.check()
