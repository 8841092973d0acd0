import io
import itertools

from rich.console import Console

from sdrcoop.cli import progress
from sdrcoop.controller.interleaving import WHOLE_RUN


def test_a_terminal_keeps_each_schemes_results_in_view_with_the_time_left(monkeypatch):
    screen = Console(file=io.StringIO(), force_terminal=True, color_system=None, markup=False, width=100)
    monkeypatch.setattr(progress, "plain_console", lambda stderr: screen)
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": itertools.count(0, 30).__next__}))
    bars = progress.Bars()
    bars.progress(WHOLE_RUN, 0, 1000)
    bars.curve("DF [b]>c", {-2.0: 1.0, -1.5: 0.9, -1.0: 0.25, -0.5: 0.012, 0.0: 0.0}, 0.5)
    bars.curve("SH [b]>c", {4.0: 0.0}, 0.1)
    bars.progress("DF [b]>c", 3, 9, "one point's counts")
    bars.progress(WHOLE_RUN, 100, 1000)
    screen.print(bars._bars)
    whole, cooperative, single = screen.file.getvalue().splitlines()
    assert "100 of 1,000 packets, about 9 minutes left" in whole
    assert "DF [b]>c" in cooperative
    assert "90.0% at -1.50, 25.0% at -1.00, 1.2% at -0.50 dB" in cooperative
    assert "0.0% at 4.00 dB" in single
