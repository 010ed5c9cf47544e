"""What every request and answer shares."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    GetPydanticSchema,
    StrictBool,
    StrictStr,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)
from pydantic_core import PydanticCustomError, core_schema

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Seed = Annotated[int, Field(ge=0, le=2**32 - 1)]
Cell = Number | StrictBool | StrictStr | None

Kind = TypeVar("Kind")
# One fault is enough: a million would fill the memory.
Listed = Annotated[list[Kind], GetPydanticSchema(lambda kind, make: {**make(kind), "fail_fast": True})]
# Documented as today's words, but any word is read: a newer server may know more.
Open = Annotated[
    Kind,
    GetPydanticSchema(
        lambda kind, schema_of: core_schema.str_schema(metadata={"words": schema_of(kind)}),
        lambda schema, document: document(schema["metadata"]["words"]),
    ),
]


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Answer(BaseModel):
    """A newer server may add fields, which a client keeps. A field added here needs a default."""

    model_config = ConfigDict(allow_inf_nan=False, extra="allow", defer_build=True)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, document: GetJsonSchemaHandler) -> dict[str, Any]:
        described = document(schema)
        document.resolve_ref_schema(described).pop("additionalProperties", None)  # this server sends none
        return described

    def __repr_args__(self) -> Iterator[tuple[str | None, Any]]:
        return ((name, _Brief(value)) for name, value in super().__repr_args__())


class _Brief:
    """Shows only the start of a long list or mapping: a witness holds millions of numbers."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __repr__(self) -> str:
        value = self._value
        if not isinstance(value, list | dict):
            return repr(value)
        start = islice(value, 4 if len(value) <= 4 else 3)
        if isinstance(value, list):
            shown, brackets = [repr(_Brief(item)) for item in start], "[]"
        else:
            shown, brackets = [f"{key!r}: {_Brief(value[key])!r}" for key in start], "{}"
        rest = [f"... {len(value) - len(shown):,} more"] if len(value) > len(shown) else []
        return brackets[0] + ", ".join(shown + rest) + brackets[1]


def field(description: str, example: object, **options: Any) -> Any:
    """A field with the description and the example that the OpenAPI document shows."""
    return Field(description=description, examples=[example], **options)


def example(body: dict[str, Any]) -> ConfigDict:
    """A whole body that works as it stands, which the fields' own examples need not add up to."""
    return ConfigDict(json_schema_extra={"examples": [body]})


def refusal(message: str) -> PydanticCustomError:
    return PydanticCustomError("invalid_value", "{message}", {"message": message})


def _is_cell(value: object) -> bool:
    if isinstance(value, int | float):
        return abs(value) <= math.nextafter(math.inf, 0)
    return value is None or isinstance(value, str)


def _name_the_bad_cell(value: object, handler: ValidatorFunctionWrapHandler) -> object:
    """Replace a union's one error per branch with one error that names the cell."""
    try:
        return handler(value)
    except ValidationError:
        cells: Iterable[tuple[object, object]] = ()
        if isinstance(value, dict):
            cells = value.items()
        elif isinstance(value, list):
            cells = enumerate(value)
        for place, cell in cells:
            if not _is_cell(cell):
                raise refusal(
                    f"cell {place!r:.80} must be a finite number, a boolean or text; "
                    "send null for a missing value"
                ) from None
        if isinstance(value, dict | list):
            raise refusal("`X` takes rows as arrays, and `records` takes them as objects") from None
        raise refusal("a row is an array in column order, or an object by column name") from None


Row = Annotated[Listed[Cell] | dict[str, Cell], WrapValidator(_name_the_bad_cell)]
ArrayRow = Annotated[Listed[Cell], WrapValidator(_name_the_bad_cell)]
Record = Annotated[dict[str, Cell], WrapValidator(_name_the_bad_cell)]


class WarningMessage(Answer):
    """Something to know about a result that is nevertheless valid."""

    code: str = field("Stable name of the condition.", "alpha_too_small")
    message: str = field("What happened and what to do.", "Use an alpha of at least 0.12, or add rows.")

    @classmethod
    def from_notices(cls, notices: Iterable[Any]) -> list[Self]:
        return [cls(code=notice.code, message=notice.message) for notice in notices]


class ModelAnswer(Answer):
    """An answer that says which model gave it."""

    model: str = field("Name of the model.", "diabetes")
    version: int = field("Version of the model.", 1)
    warnings: list[WarningMessage] = field("Each says what to do.", [])
