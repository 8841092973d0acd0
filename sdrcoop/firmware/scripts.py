"""The files that hold commands: udev rules for a host, and boot settings for a Pluto's own shell."""

UDEV_FILE = "53-sdrcoop-pluto.rules"
UDEV_RULES = """\
# Lets the user at the desk, and the group plugdev, open a Pluto by a usb: URI or by its serial.
# Keeps ModemManager from typing into its serial console.
# Copy this to /etc/udev/rules.d/, run `sudo udevadm control --reload`, and replug the radios.
SUBSYSTEM=="usb", ATTR{idVendor}=="0456", ATTR{idProduct}=="b673", GROUP="plugdev", TAG+="uaccess"
ATTRS{idVendor}=="0456", ATTRS{idProduct}=="b673", ENV{ID_MM_DEVICE_IGNORE}="1"
"""

_HEAD = "#!/bin/sh\n# Run this on the Pluto (ssh root@ADDRESS sh < FILE), then reboot it.\n"

AD9364 = f"""{_HEAD}\
# It tunes from 70 MHz to 6 GHz afterwards, which Analog Devices does not guarantee.
# To undo it, run the same three lines with the names alone.
set -e
fw_setenv attr_name compatible
fw_setenv attr_val ad9364
fw_setenv compatible ad9364
"""


def external_clock(frequency_hz: float) -> str:
    return f"""{_HEAD}\
# Revisions C and D only. Connect the clock to the u.FL input first: the radio needs it to start.
# To undo it: fw_setenv refclk_source internal; fw_setenv ad936x_ext_refclk_override
set -e
# U-Boot assumes this frequency on any board, but switches the clock only on one that calls itself Rev.C.
case "$(cat /sys/firmware/devicetree/base/model)" in
*"PlutoSDR Rev.C"*) ;;
*) echo "Not a Pluto of revision C or D: it would be mistuned. Nothing was changed." >&2; exit 1 ;;
esac
fw_setenv refclk_source external
fw_setenv ad936x_ext_refclk_override '<{round(frequency_hz)}>'
fw_setenv xo_correction
"""
