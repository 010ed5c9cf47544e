"""Whatever the bytes, a file is read or refused with a reason."""

import random
from collections import Counter
from pathlib import Path

from conformald.errors import ConformaldError
from conformald.tables import KnownColumns, ReadOptions, encode_rows, preview_file, read_file, read_queries
from service_tests.tables.samples import as_text
from service_tests.tables.test_formats import JSON_LINES

FOLDER = Path(__file__).with_name("files")
TEXTS = [as_text(), as_text(delimiter=";"), JSON_LINES] + [
    path.read_text()
    for path in sorted(FOLDER.iterdir())
    if path.suffix in (".csv", ".tsv", ".txt", ".data") and "query." not in path.name
]
PIECES = [
    *'\n\n\n,,;\t\t  ""\'#%:.-/()[]{}\\\r\x00\ufeff$€kmhTe²٣０İ',
    *(
        "1e308",
        "-1e308",
        "1e-320",
        "inf",
        "NaN",
        "9" * 30,
        "9" * 400,
        "0",
        "999",
        "2021",
        "20230105",
        "24:00",
    ),
    *(" kg", " days", "Jan", "Total", "Mean", "\nTotal,", "\nSD,", "# ", "\n\n", "null", "true", "+99:99"),
]
OPTIONS = [{}] * 5 + [{"header_row": 0}, {"header_row": 2}, {"decimal": "comma"}, {"delimiter": "space"}]


def mutated(generator, text):
    for _ in range(generator.choice([1, 2, 4, 12])):
        start, piece = (
            generator.randrange(min(len(text), generator.choice([40, 9999])) + 1),
            generator.choice(PIECES),
        )
        if generator.random() < 0.2:
            text = text.replace(text[start : start + 1] or ",", piece)[:20_000]
        else:
            text = text[:start] + piece + text[start + generator.choice([0, 0, 1, 5, 60]) :]
    return text


def use_in_every_way(generator, path):
    """As a preview, as training rows, as a file of queries, and as one query."""
    text, options = generator.choice(TEXTS), ReadOptions(**generator.choice(OPTIONS))
    path.write_text(mutated(generator, text))
    table = read_file(path, preview_file(path, options).columns[-1].name, options)
    known = KnownColumns(
        [column for column in table.columns if not column.left_out], n_rows=len(table.target)
    )
    path.write_text(mutated(generator, text))
    with read_queries(path, known, options) as file:
        list(file)
    encode_rows(known, [[mutated(generator, "1") for _ in known.used]])


def test_mutated_files_are_read_or_refused(tmp_path):
    outcomes = Counter()
    for seed in range(400):
        try:
            use_in_every_way(random.Random(seed), tmp_path / "upload")
            outcomes["read"] += 1
        except ConformaldError as error:
            outcomes[error.code] += 1
    assert outcomes["read"] and len(outcomes) > 8
