"""One self-contained page about a result, to send on."""

from gpuscan.plot._report.origin import open_input
from gpuscan.plot._report.page import write_report

__all__ = ["open_input", "write_report"]
