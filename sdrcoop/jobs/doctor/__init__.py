"""Checking a testbed, from the host's libraries to each radio's self-cancellation."""

from sdrcoop.jobs.doctor.examination import examine
from sdrcoop.jobs.doctor.finding import Finding
from sdrcoop.jobs.doctor.report import Report

__all__ = ["Finding", "Report", "examine"]
