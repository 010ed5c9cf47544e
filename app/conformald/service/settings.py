"""What an operator can set."""

from pathlib import Path
from typing import Self

from pydantic import BaseModel, DirectoryPath, Field, model_validator


class ServiceSettings(BaseModel):
    """Where data is kept, who does the work, and how much of it may pile up."""

    data_dir: Path | None = Field(
        default=None, description="Where datasets and models are kept. If unset, they last until exit."
    )
    models: DirectoryPath | None = Field(
        default=None, description="A folder of bundles to serve read-only, in place of `data_dir`."
    )
    workers: int | None = Field(
        default=None,
        ge=1,
        description="Worker processes; the CPU quota if unset. One more is kept for brief requests.",
    )
    queue_size: int = Field(
        default=256,
        ge=0,
        description="Requests that may wait for a worker, counted apart for predictions and for the rest.",
    )
    predict_timeout: float = Field(
        default=60, gt=0, description="Seconds for one prediction or its p-values, waiting included."
    )
    job_timeout: float = Field(
        default=1800, gt=0, description="Seconds for reading data, a fit, a batch, observations or a trial."
    )
    worker_wait: float = Field(
        default=20, gt=0, description="Seconds that requests are held while there is no worker at all."
    )
    max_memory_bytes: int | None = Field(
        default=None, ge=1, description="Size of all datasets and models together; half of the RAM if unset."
    )
    worker_cache_bytes: int | None = Field(
        default=None,
        ge=1,
        description="Memory for each worker's loaded models; a share of a quarter of the RAM if unset.",
    )
    dask_scheduler: str | None = Field(
        default=None, description="Address of a Dask scheduler, whose workers replace the local ones."
    )
    dask_tls_ca_file: Path | None = Field(default=None, description="The cluster's certificate authority.")
    dask_tls_cert: Path | None = Field(default=None, description="This server's certificate for the cluster.")
    dask_tls_key: Path | None = Field(
        default=None, description="Its private key, unless the certificate's file holds it."
    )

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        files = [file for file in (self.dask_tls_ca_file, self.dask_tls_cert, self.dask_tls_key) if file]
        if not files:
            return self
        if not (self.dask_scheduler or "").startswith("tls://"):
            raise ValueError("with TLS files, dask_scheduler must start with tls://")
        if not (self.dask_tls_ca_file and self.dask_tls_cert):
            raise ValueError("TLS needs both dask_tls_ca_file and dask_tls_cert")
        for file in files:
            if not file.is_file():
                raise ValueError(f"the TLS file {file} does not exist")
        return self
