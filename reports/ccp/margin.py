"""The terms of initial margin, as every report gives them."""

from engine.ccp.terms import Margining
from reports.documents import Document


def margin_terms(terms: Margining) -> Document:
    return {"im_level": terms.im_level, "days_at_risk": terms.days_at_risk}


def margin_words(document: Document) -> str:
    return (
        f"Initial margin (IM) is the {100 * document['im_level']:g}% quantile of the move over "
        f"{document['days_at_risk']} day{'s' * (document['days_at_risk'] != 1)}."
    )
