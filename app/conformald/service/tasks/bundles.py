"""Models out of the store as bundles, and back in."""

from pathlib import Path

from conformald.errors import LimitExceeded
from conformald.modeling import ModelState
from conformald.modeling.bundles import read_versioned_bundle, write_bundle
from conformald.service.errors import Damaged
from conformald.service.jobs import Job, Workspace
from conformald.service.store import disk_errors
from conformald.service.tasks.models import write_model
from conformald.service.tasks.results import Made

EXPORTED = "bundle"  # the file's name in the job's staging directory


def give_out(workspace: Workspace, job: Job[None]) -> None:
    assert job.staging is not None
    reader = workspace.reader(job)
    state = ModelState(reader.meta(), reader.arrays())
    with disk_errors(), (job.staging / EXPORTED).open("wb") as file:
        write_bundle(state, file, reader.entry.version)


def take_in(workspace: Workspace, job: Job[Made], *, limit: int, keep_version: bool = False) -> Made:
    assert isinstance(job.body, Path)
    try:
        with disk_errors():
            if (size := job.body.stat().st_size) > limit:
                raise LimitExceeded(
                    "memory_limit",
                    f"The bundle has {size:,} bytes, past the limit max_memory_bytes of {limit:,}. Raise it.",
                )
            state, version = read_versioned_bundle(job.body, workspace.limits.model)
    except OSError as error:
        raise Damaged("damaged", f"The bundle cannot be read ({error.strerror}).") from error
    made = write_model(workspace, job, state)
    return made._replace(draft=made.draft._replace(version=version)) if keep_version else made
