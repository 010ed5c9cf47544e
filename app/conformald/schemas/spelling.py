"""How a column's cells were written, which a model keeps so that it reads new rows in the same way."""

from typing import Any, Literal

from pydantic import ConfigDict

from conformald.schemas.base import Answer, Open, field

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy", "ymd"]


def _if_any(description: str, example: object, default: object) -> Any:
    return field(description, example, default=default, exclude_if=lambda value: not value)


class Spelling(Answer):
    """How a column's cells were written. A field is left out where there is nothing to say."""

    model_config = ConfigDict(frozen=True)

    decimal: Open[DecimalMark] | None = _if_any("The decimal mark.", "comma", None)
    date_order: Open[DateOrder] | None = _if_any("The order of day, month and year.", "dmy", None)
    unit: str = _if_any("The unit that was written with its numbers. Another is not accepted.", "kg", "")
    magnitudes: bool = _if_any("Some numbers were written as `43k`, so `1.2m` is millions.", True, False)
    missing_values: tuple[str, ...] = _if_any("Further spellings of a missing cell.", ["-999"], ())
    strays: bool = _if_any("Cells that could not be read were taken as missing.", True, False)
    forced: bool = _if_any("Its type was given with the upload.", True, False)
    empty: bool = _if_any("It had no value at all, so a query may leave it out.", True, False)


PLAIN = Spelling()
