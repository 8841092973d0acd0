"""One small network, and ways to write it down. Its nodes send 10 dBm, and have -90 dBm of noise."""

import io

import numpy as np

from sdrcoop.routing import Network

NAN = np.nan
SNR_DB = np.array([[NAN, 19.5, -3.25], [18, NAN, 21.125], [NAN, 7, NAN]])
DBM, LOSS_DB = SNR_DB - 90, 100 - SNR_DB
CHANNELS = np.nan_to_num(10 ** (-LOSS_DB / 20)) * np.exp(1j * np.arange(1, 10).reshape(3, 3))
NOISE = {"noise_dbm": -90}
PATH = {"tx_power_dbm": 10, **NOISE}


def assert_is(network, names, snr_db=SNR_DB):
    assert network.names == tuple(names)
    np.testing.assert_allclose(network.snr, Network.from_db(names, snr_db).snr, rtol=1e-9)


def saved(save, *arguments, **named):
    file = io.BytesIO()
    save(file, *arguments, **named)
    return file.getvalue()


def links_of(values, names="abc"):
    return [(names[tx], names[rx], values[tx, rx].item()) for tx, rx in np.argwhere(~np.isnan(SNR_DB))]


def as_list(header, values, row="{},{},{}"):
    return "".join(f"{line}\n" for line in [header, *(row.format(*link) for link in links_of(values))])


def as_table(values, absent=""):
    cells = np.where(np.isnan(SNR_DB), str(absent), values.astype(str))
    return "tx,a,b,c\n" + "".join(f"{name},{','.join(row)}\n" for name, row in zip("abc", cells, strict=True))
