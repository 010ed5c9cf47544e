"""Bounds on the work and memory that one request may cost."""

from dataclasses import dataclass

from conformald.errors import LimitExceeded
from conformald.schemas.questions import BatchRequest


@dataclass(frozen=True, slots=True)
class ModelLimits:
    max_design_columns: int = 200_000  # after categories and missing cells are expanded
    max_design_cells: int = 250_000_000
    max_groups: int = 1_000  # distinct values of `group_by`
    max_solves: int = 600  # budget of one adaptive set
    max_knots: int = 20_000  # of one grid
    max_batch_size: int = 100_000  # rows × alphas
    max_alphas: int = 100
    max_candidates: int = 10_000
    max_observations: int = 10_000  # rows in one request
    max_test_rows: int = 10_000
    max_path_values: int = 25_000_000  # numbers in the paths and witnesses of one answer
    max_answer_bytes: int = 8 * 1024**3  # of predict-file, which waits on disk until it is whole

    def enforce(self, limit: str, amount: int, what: str, remedy: str) -> None:
        """Refuse an `amount` of `what` that is past the limit of that name."""
        allowed: int = getattr(self, limit)
        if amount > allowed:
            raise LimitExceeded(
                "limit_exceeded", f"{amount:,} {what} are past the limit {limit} of {allowed:,}. {remedy}"
            )

    def enforce_design(self, n_rows: int, width: int) -> None:
        remedy = "Use `features` to leave out columns, above all those with many categories."
        self.enforce("max_design_columns", width, "encoded columns", remedy)
        self.enforce("max_design_cells", n_rows * width, "encoded cells", remedy)

    def enforce_alphas(self, count: int) -> None:
        self.enforce("max_alphas", count, "alphas", "Ask for fewer at a time.")

    def enforce_batch(self, request: BatchRequest) -> None:
        self.enforce_alphas(len(request.alphas))
        size = len(request.rows) * len(request.alphas)
        self.enforce("max_batch_size", size, "sets (rows × alphas)", "Split the batch.")

    def enforce_path(self, values: int) -> None:
        remedy = "Ask for fewer rows or alphas, a larger epsilon, or less `detail`."
        self.enforce("max_path_values", values, "numbers in the paths of one answer", remedy)
