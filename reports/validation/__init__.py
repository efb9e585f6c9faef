"""How far the book's figures are from the truth, and the checks that say so."""

from reports.validation.parts import TITLE, brief, layout

__all__ = ["TITLE", "brief", "layout"]
