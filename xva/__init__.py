"""The public Python interface of xva-ledger."""

from api.book import Book
from api.files import Upload
from api.value import value
from engine.errors import Problem, Refusal

__all__ = ["Book", "Problem", "Refusal", "Upload", "value"]
