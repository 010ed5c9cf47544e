"""Checking answers from the data, the model's description and the answers' witnesses."""

from conformald.modeling.verification.reading import AskedSets, Document, read_document
from conformald.modeling.verification.verifier import Verifier, verify

__all__ = ["AskedSets", "Document", "Verifier", "read_document", "verify"]
