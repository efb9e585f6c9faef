"""The public Python interface of xva-ledger."""

from api.book import Book, value
from api.files import Upload
from engine.errors import Problem, Refusal

__all__ = ["Book", "Problem", "Refusal", "Upload", "value"]
