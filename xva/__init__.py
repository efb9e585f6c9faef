"""The public Python interface of xva-ledger."""

from api.book import Book, value
from engine.errors import Problem, Refusal

__all__ = ["Book", "Problem", "Refusal", "value"]
