"""GNU Radio's Pluto blocks on virtual Plutos. They are given loopback URIs, so they do not scan."""

import shutil
import subprocess

import numpy as np
import pytest

from tests.radio.bench import FIRMWARES, db, level_at, line, strongest

pytestmark = pytest.mark.slow

FLOWGRAPH = """
import sys, time
from gnuradio import analog, blocks, gr, iio

tx_uri, rx_uri, attenuation_db, gain_db, path = sys.argv[1:]
sink = iio.fmcomms2_sink_fc32(tx_uri, [True, True], 32000, True)
sink.set_len_tag_key("")
sink.set_bandwidth(2_000_000)
sink.set_frequency(915_100_000)
sink.set_samplerate(2_000_000)
sink.set_attenuation(0, float(attenuation_db))
sink.set_filter_params("Auto", "", 0, 0)
sending = gr.top_block()
sending.connect(analog.sig_source_c(2e6, analog.GR_COS_WAVE, 125e3, 0.25), sink)
sending.start()
time.sleep(0.5)

source = iio.fmcomms2_source_fc32(rx_uri, [True, True], 32768)
source.set_len_tag_key("")
source.set_frequency(915_000_000)
source.set_samplerate(2_000_000)
source.set_gain_mode(0, "manual")
source.set_gain(0, float(gain_db))
source.set_quadrature(True)
source.set_rfdc(True)
source.set_bbdc(True)
source.set_filter_params("Auto", "", 0, 0)
hearing, saved = gr.top_block(), blocks.file_sink(gr.sizeof_gr_complex, path)
# GNU Radio 3.10.5 hangs on exit if its source stops before its once-a-second overflow check has begun.
skip = blocks.skiphead(gr.sizeof_gr_complex, 96 * 32768)
hearing.connect(source, skip, blocks.head(gr.sizeof_gr_complex, 32768), saved)
hearing.run()
saved.close()
sending.stop()
sending.wait()
"""


@pytest.fixture(scope="module")
def python():
    """GNU Radio usually belongs to the system's Python, not to a virtual environment."""
    for candidate in filter(None, map(shutil.which, ("python3", "/usr/bin/python3"))):
        if (
            subprocess.run([candidate, "-E", "-c", "import gnuradio.iio"], capture_output=True).returncode
            == 0
        ):
            return candidate
    pytest.skip("GNU Radio is missing: `sudo apt install --no-install-recommends gnuradio`")


@pytest.mark.parametrize("firmware", FIRMWARES)
def test_the_pluto_source_and_sink_tune_set_gains_and_pass_a_tone(python, emulate, tmp_path, firmware):
    import adi

    lab = emulate(line(snr_at_1m_db=30), firmware=firmware)
    uris, path = [node.uri for node in lab.testbed.nodes], tmp_path / "heard.cf32"
    levels_db = []
    for attenuation_db, gain_db in ((20, 40), (26, 40), (20, 30)):
        command = [python, "-E", "-c", FLOWGRAPH, *uris, str(attenuation_db), str(gain_db), path]
        result = subprocess.run(command, capture_output=True, text=True, timeout=60, env={"HOME": tmp_path})
        assert result.returncode == 0, result.stderr
        assert "Unable" not in result.stdout + result.stderr
        assert "not recognized" not in result.stdout + result.stderr
        a, b = map(adi.Pluto, uris)
        assert (a.tx_hardwaregain_chan0, b.rx_hardwaregain_chan0) == (-attenuation_db, gain_db)
        assert (a.tx_lo, b.rx_lo, b.sample_rate) == pytest.approx((915.1e6, 915e6, 2e6), abs=5)
        heard = np.fromfile(path, np.complex64)
        assert strongest(heard) * 2e6 == pytest.approx(100e3 + 125e3 + lab.cfo_hz("a", "b"), abs=100)
        levels_db.append(db(level_at(heard, strongest(heard))))
    assert np.subtract(levels_db[1:], levels_db[0]) == pytest.approx([-6, -10], abs=1)
