"""Answering a file of rows into a file, a block at a time.

One worker does it all while the sets are quick. If they are not, it cuts the file into chunks, any worker
answers them, and one writes them down. Chunks wait in files of pickled `bytes`, which only workers unpack.
"""

import math
import pickle
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa

from conformald.interrupt import checkpoint
from conformald.modeling import Model
from conformald.modeling.output.columns import columns_of
from conformald.notices import Notice
from conformald.schemas.columns import FileFormat, FileSummary, FileWarning
from conformald.schemas.questions import SetRequest
from conformald.service.jobs import Job, Limits, NotBrief, Workspace, for_at_most
from conformald.service.metrics import Tally
from conformald.service.store import disk_errors
from conformald.service.tasks.batches import BRIEF_SECONDS, chunk_rows
from conformald.service.tasks.tallies import tally_of
from conformald.tables import EncodedRows, ReadOptions, read_queries
from conformald.tables.results import ResultWriter, SetColumns

ANSWER, CHUNKS = "answer", "chunks"  # files in a job's staging directory

_QUICK_SECONDS = 20e-6  # for a set, above which carrying it to another worker pays
_CLOSED_FORM_FILE_ROWS = 100_000  # a file's length is not known, so it is cut like a batch of this many


class FileQuestion(NamedTuple):
    alphas: list[float]
    options: SetRequest
    reading: ReadOptions
    format: FileFormat


class Written(NamedTuple):
    """The answer is staged."""

    summary: FileSummary
    tally: Tally


class Cut(NamedTuple):
    """The whole file could be read, and its chunks are staged."""

    notices: list[Notice]


class _Chunk(NamedTuple):
    first_row: int
    cells: pa.RecordBatch
    rows: EncodedRows


class _Done(NamedTuple):
    cells: pa.RecordBatch
    sets: SetColumns
    tally: Tally


def open_file(workspace: Workspace, job: Job[Written | Cut], *, question: FileQuestion) -> Written | Cut:
    assert job.staging is not None
    workspace.limits.model.enforce_alphas(len(question.alphas))
    model = workspace.model(job)
    model.warm()
    with disk_errors(), for_at_most(3 * BRIEF_SECONDS if job.brief else math.inf):
        with suppress(NotBrief):
            notices: list[Notice] = []
            done = _while_quick(model, question, _chunks(workspace, job, question, notices))
            return _write(workspace, job, question, done, notices)
        checkpoint()
        (job.staging / ANSWER).unlink(missing_ok=True)
        notices = []
        with (job.staging / CHUNKS).open("wb") as file:
            for chunk in _chunks(workspace, job, question, notices):
                pickle.dump(pickle.dumps(chunk), file)
                enforce_size(workspace.limits, file.tell())
        return Cut(notices)


def answer_chunk(workspace: Workspace, job: Job[bytes], *, question: FileQuestion, chunk: bytes) -> bytes:
    return pickle.dumps(_answer(workspace.model(job), question, pickle.loads(chunk)))


def write_file(workspace: Workspace, job: Job[Written], *, question: FileQuestion, cut: Cut) -> Written:
    """The job's body holds what `answer_chunk` gave, in order."""
    assert isinstance(job.body, Path)
    with disk_errors(), job.body.open("rb") as file:
        return _write(workspace, job, question, map(pickle.loads, stored_chunks(file)), cut.notices)


def stored_chunks(file: BinaryIO) -> Iterator[bytes]:
    start, end = file.tell(), file.seek(0, 2)
    file.seek(start)
    while file.tell() < end:
        yield pickle.load(file)


def _chunks(
    workspace: Workspace, job: Job[Any], question: FileQuestion, notices: list[Notice]
) -> Iterator[_Chunk]:
    """After the last one, `notices` has those about the file as a whole."""
    assert isinstance(job.body, Path)
    model, size = workspace.model(job), 0
    limits, scratch = workspace.limits.table, job.body.parent
    with read_queries(job.body, model.known, question.reading, limits, scratch=scratch) as file:
        for block in file:
            n_rows = len(block.encoded.cells)
            if not size:
                closed_form = _is_closed_form(model, question, block.encoded.part(0, 1))
                width = block.cells.num_columns * len(question.alphas)
                size = chunk_rows(
                    _CLOSED_FORM_FILE_ROWS if closed_form else n_rows, width, closed_form=closed_form
                )
            for start, end in pairwise([*range(0, n_rows, size), n_rows]):
                checkpoint()
                # A plain slice would be pickled with all of its block.
                cells = pa.concat_batches([block.cells[start:end]])
                yield _Chunk(block.first_row + start, cells, block.encoded.part(start, end))
        notices += file.notices


def _is_closed_form(model: Model, question: FileQuestion, row: EncodedRows) -> bool:
    with suppress(NotBrief), for_at_most(BRIEF_SECONDS, time.thread_time):
        return not model.sets(row, question.alphas, question.options).others
    return False


def _while_quick(model: Model, question: FileQuestion, chunks: Iterable[_Chunk]) -> Iterator[_Done]:
    allowed = BRIEF_SECONDS
    for chunk in chunks:
        allowed += _QUICK_SECONDS * len(chunk.rows.cells) * len(question.alphas)
        started = time.thread_time()
        with for_at_most(allowed, time.thread_time):
            done = _answer(model, question, chunk)
        allowed -= time.thread_time() - started
        yield done


def _answer(model: Model, question: FileQuestion, chunk: _Chunk) -> _Done:
    table = model.sets(chunk.rows, question.alphas, question.options, chunk.first_row)
    return _Done(chunk.cells, columns_of(table), tally_of(table))


def _write(
    workspace: Workspace,
    job: Job[Any],
    question: FileQuestion,
    chunks: Iterable[_Done],
    notices: list[Notice],
) -> Written:
    assert job.source is not None and job.staging is not None
    summary = FileSummary(
        model=job.source.name, version=job.source.version, rows=0, effective_alphas=None, warnings=[]
    )
    total = Tally({})
    with (job.staging / ANSWER).open("wb") as file, ResultWriter(file, question.format) as writer:
        for cells, sets, tally in chunks:
            checkpoint()
            writer.write(cells, sets)
            enforce_size(workspace.limits, file.tell())
            _summarise(summary, sets)
            total = Tally(
                dict(Counter(total.warnings) + Counter(tally.warnings)),
                total.sets + tally.sets,
                total.solves + tally.solves,
                max(total.max_gap, tally.max_gap),
            )
    for notice in notices:
        summary.warnings.append(
            FileWarning(code=notice.code, message=notice.message, first_row=None, n_rows=0)
        )
    return Written(summary, total)


def _summarise(summary: FileSummary, sets: SetColumns) -> None:
    """Add the sets of the rows that come next."""
    n_alphas, known = len(sets.alphas), {warning.code: warning for warning in summary.warnings}
    positions: dict[str, list[int]] = {}
    for notice, concerned in sorted(sets.warnings.items(), key=lambda each: each[1][0]):
        positions.setdefault(notice.code, []).extend(concerned)
        if notice.code not in known:
            row = summary.rows + concerned[0] // n_alphas
            known[notice.code] = FileWarning(
                code=notice.code, message=notice.message, first_row=row, n_rows=0
            )
    for code, concerned in positions.items():
        known[code].n_rows += len(np.unique(np.array(concerned) // n_alphas))
    summary.warnings, summary.effective_alphas = list(known.values()), sets.effective_alphas
    summary.rows += len(sets.encloses) // n_alphas


def enforce_size(limits: Limits, size: int) -> None:
    limits.model.enforce("max_answer_bytes", size, "bytes of answer", "Split the file.")
