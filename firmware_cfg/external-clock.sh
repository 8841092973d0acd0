#!/bin/sh
# Run this on the Pluto (ssh root@ADDRESS sh < FILE), then reboot it.
# Revisions C and D only. Connect the clock to the u.FL input first: the radio needs it to start.
# To undo it: fw_setenv refclk_source internal; fw_setenv ad936x_ext_refclk_override
set -e
# U-Boot assumes this frequency on any board, but switches the clock only on one that calls itself Rev.C.
case "$(cat /sys/firmware/devicetree/base/model)" in
*"PlutoSDR Rev.C"*) ;;
*) echo "Not a Pluto of revision C or D: it would be mistuned. Nothing was changed." >&2; exit 1 ;;
esac
fw_setenv refclk_source external
fw_setenv ad936x_ext_refclk_override '<10000000>'
fw_setenv xo_correction
