"""Figures and the HTML page, from a run folder alone."""

from sdrcoop.report.environment import import_matplotlib

import_matplotlib()

from sdrcoop.report.write import write_report  # noqa: E402

__all__ = ["write_report"]
