"""Pictures, and the page that gathers them."""

from pycomp.report.page import write_report
from pycomp.report.pictures import plot

__all__ = ["plot", "write_report"]
