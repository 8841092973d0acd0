import os
import subprocess
import sys

import pytest

DRAW = """
import io, os
import sdrcoop.report
import matplotlib
from matplotlib.figure import Figure

Figure().savefig(io.BytesIO(), format="pdf")
print(os.environ["MPLBACKEND"], dict.get(matplotlib.rcParams, "backend") == "svg", os.listdir())
print(matplotlib.rcParams["lines.linewidth"])
"""


@pytest.mark.parametrize(
    ("backend", "encoding", "kept"), [("no-such-backend", "utf-16", False), ("svg", "utf-8", True)]
)
def test_bad_settings_of_matplotlib_stop_no_report_and_good_ones_are_kept(tmp_path, backend, encoding, kept):
    (tmp_path / "matplotlibrc").write_text("lines.linewidth: 7\n", encoding=encoding)
    environment = os.environ | {"MPLBACKEND": backend}
    said = subprocess.check_output([sys.executable, "-c", DRAW], cwd=tmp_path, env=environment, text=True)
    assert said.split() == [backend, str(kept), "['matplotlibrc']", "7.0" if kept else "1.5"]
