"""Sets as the JSON of `Prediction`s. Plain sets are filled into a pattern; `documents` gives the others."""

from collections.abc import Iterable
from itertools import cycle, repeat

import numpy as np
import orjson

from conformald.modeling.answering.sets import MAX_GAP, SetTable
from conformald.modeling.documents import results
from conformald.modeling.output.plain import slacks, unusual_rows


def predictions_json(table: SetTable, model: str, version: int) -> list[bytes]:
    """A `Prediction` for each set: all of the first row's, and so on."""
    return [text.encode() for text in _sets(table, model, version, repeat(""))]


def results_json(table: SetTable, model: str, version: int) -> bytes:
    """The items of a batch's `results`, without the brackets."""
    rows = range(table.first_row, table.first_row + len(table.numbers))
    endings = [f',"row":{row}' for row in rows for _ in table.alphas]
    return ",".join(_sets(table, model, version, endings)).encode()


def dumps(value: object) -> bytes:
    """JSON in which a number that is not finite is null."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def _sets(table: SetTable, model: str, version: int, endings: Iterable[str]) -> list[str]:
    n_rows, n_alphas, _ = table.numbers.shape
    if not n_rows:
        return []
    origin = {"model": model, "version": version}
    start = dumps(origin)[:-1].decode()
    warnings = ["[]"] * (n_rows * n_alphas)
    for position, notices in table.notices.items():
        warnings[position * n_alphas : (position + 1) * n_alphas] = [dumps(notices).decode()] * n_alphas
    levels = [
        dumps({"alpha": alpha, "effective_alpha": effective})[1:-1].decode()
        for alpha, effective in zip(table.alphas, table.effective_alphas or cycle([None]), strict=False)
    ]
    epsilon = table.epsilon and dumps(table.epsilon).decode()
    numbers = np.empty((n_rows, n_alphas, MAX_GAP + 2))
    numbers[..., :-1], numbers[..., -1] = table.numbers, slacks(table.numbers)
    numerals = [iter(dumps(numbers.ravel())[1:-1].decode().split(","))] * numbers.shape[2]
    sets = [
        f'{start},"warnings":{warned},{level},"prediction":{prediction},"lower":{lower},"upper":{upper},'
        f'"empty":false,"intervals":[{{"lower":{lower},"upper":{upper}}}],"certificate":{{'
        '"encloses":"everywhere","searched":{"lower":null,"upper":null},'
        f'"inner":[{{"lower":{inner_lower},"upper":{inner_upper}}}],"slack":{slack},'
        f'"epsilon":{epsilon or gap},"max_gap":{gap},"solves":1,"approximate":null,"path":null}}{ending}}}'
        for warned, level, ending, prediction, lower, upper, inner_lower, inner_upper, gap, slack in zip(
            warnings, cycle(levels), endings, *numerals, strict=False
        )
    ]
    for position in unusual_rows(table.numbers):
        for index, fields in enumerate(results(table, position), position * n_alphas):
            ending = sets[index].rpartition('"path":null}')[2]
            sets[index] = dumps({**origin, "warnings": [], **fields})[:-1].decode() + ending
    return sets
