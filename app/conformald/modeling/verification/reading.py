"""The documents, from whatever form the caller has them in."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from conformald.errors import InvalidInput
from conformald.schemas.questions import BatchRequest, PredictRequest

Document = BaseModel | Mapping[str, Any]
Schema = TypeVar("Schema", bound=BaseModel)


def fields_of(document: Document) -> Mapping[str, Any]:
    if isinstance(document, BaseModel):
        return document.model_dump(warnings=False)
    if not isinstance(document, Mapping):
        raise InvalidInput("invalid_document", f"A document is an object, not a {type(document).__name__}.")
    return document


def read_document(document: Document, schema: type[Schema], name: str, within: str = "") -> Schema:
    """Always afresh: a caller's object may be of the client's class, or changed since it was read."""
    try:
        read = schema.model_validate(fields_of(document))
    except ValidationError as error:
        fault = error.errors()[0]
        place = within + ".".join(map(str, fault["loc"]))
        raise InvalidInput("invalid_document", f"`{place}` of {name} is unusable: {fault['msg']}.") from None
    for place, word in _unknown_words(read, within):
        raise InvalidInput(
            "invalid_document",
            f"`{place}` of {name} is {word!r:.80}, which this version does not know, so it cannot check it. "
            "Upgrade conformald if the server is newer.",
        )
    return read


def _unknown_words(document: BaseModel, within: str) -> Iterator[tuple[str, str]]:
    """Answers are read with any word for a kind, for the client's sake."""
    for name, field in type(document).model_fields.items():
        value = getattr(document, name)
        if get_origin(field.annotation) is Literal and value not in get_args(field.annotation):
            yield within + name, value
        for part in value if isinstance(value, list) else [value]:
            if not isinstance(part, BaseModel):
                break
            yield from _unknown_words(part, f"{within}{name}.")


class AskedSets:
    """The sets that the body of a `predict` or of a `predict-batch` asks for, in the order answered."""

    def __init__(self, question: Document) -> None:
        fields = fields_of(question)
        self.is_batch = "rows" in fields
        if self.is_batch:
            batch = read_document(fields, BatchRequest, "the question")
            self.rows, self.alphas = batch.rows, batch.alphas
            self._shared = batch.model_dump(exclude={"rows", "alphas"})
        else:
            single = read_document(fields, PredictRequest, "the question")
            self.rows, self.alphas = [single.x], [single.alpha]
            self._shared = single.model_dump(exclude={"x", "alpha"})

    def __len__(self) -> int:
        return len(self.rows) * len(self.alphas)

    def question(self, row: int, alpha: float) -> PredictRequest:
        return PredictRequest(x=self.rows[row], alpha=alpha, **self._shared)
