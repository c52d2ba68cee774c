"""Writes report.html and its figures, from a folder's stored files alone."""

from fluidair.report.figures import Figures
from fluidair.report.page import write_page, write_report

__all__ = ["Figures", "write_page", "write_report"]
