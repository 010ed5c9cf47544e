"""What a fitted model answers."""

from conformald.schemas.base import Answer, ModelAnswer, Open, field
from conformald.schemas.kinds import Encloses, EvaluatedMethod, SliceKind, Verdict

_SPAN = {"lower": 110.2, "upper": 295.9}


class Span(Answer):
    """A closed interval."""

    lower: float | None = field("Lower end; null is minus infinity.", 110.2)
    upper: float | None = field("Upper end; null is infinity.", 295.9)

    def __contains__(self, target: float) -> bool:
        return (self.lower is None or self.lower <= target) and (self.upper is None or target <= self.upper)


class Knot(Answer):
    """A candidate target at which the model was refitted."""

    z: float = field("The candidate.", 295.8)
    gap: float = field("Duality gap of the refit.", 2e-9)
    coef: list[float] | None = field(
        "With `witness`: the refit's coefficients, one for each encoded column.", [0.5, -1.2]
    )
    intercept: float | None = field("With `witness`: the refit's intercept on the encoded columns.", 152.1)
    dual: list[float] | None = field(
        "With `witness`: the dual solution, one number for each training row and the query last.",
        [-0.4, 0.1, 0.3],
    )


class Segment(Span):
    """A stretch of candidates with one verdict."""

    gap_bound: float | None = field("Bound on the duality gap along it; null where no gap covers it.", 2e-9)
    verdict: Open[Verdict] = field(
        "Whether its candidates are proven in the set, proven out, or neither.", "inside"
    )


class SolvedPath(Answer):
    """The refits behind a set. Its candidates are on the scale that is fitted, as logarithms under `log`."""

    knots: list[Knot] = field("The solved candidates, ascending.", [])
    segments: list[Segment] = field("The verdicts, ascending.", [])


class Certificate(Answer):
    """The proof that inner ⊆ exact conformal set ⊆ intervals, within `searched`."""

    encloses: Open[Encloses] = field(
        "Where `intervals` is proven to contain the exact set: `everywhere`, within `searched`, or "
        "`unproven` for a model with no bound from gap to scores.",
        "everywhere",
    )
    searched: Span = field(
        "The candidates that the proof covers. A null side leaves nothing open beyond it.",
        {"lower": None, "upper": None},
    )
    inner: list[Span] = field("Proven to lie inside the exact set.", [_SPAN])
    slack: float | None = field(
        "Length of what is in `intervals` but not in `inner`; null if infinite.", 0.003
    )
    epsilon: float = field("The duality gap that was asked for or, if none was, met.", 1e-6)
    max_gap: float = field("Largest gap bound over the solved candidates and the undecided ones.", 2e-9)
    solves: int = field("How many refits the set took.", 9)
    approximate: list[Span] | None = field(
        "With `grid`: the set that the ε-solutions themselves give.", [_SPAN]
    )
    path: SolvedPath | None = field("With `detail` of `path` or `witness`.", {"knots": [], "segments": []})


class Prediction(ModelAnswer):
    """A conformal set with its certificate."""

    alpha: float = field("Miscoverage level.", 0.1)
    effective_alpha: float | None = field(
        "With `adapt`: the level that the set and its certificate are for.", 0.093, default=None
    )
    prediction: float = field("Point prediction of the model fitted on the training rows alone.", 203.1)
    lower: float | None = field("Lower end of the set's hull; null if unbounded or empty.", 110.2)
    upper: float | None = field("Upper end of the set's hull; null if unbounded or empty.", 295.9)
    empty: bool = field("Whether the set has no point at all.", False)
    intervals: list[Span] = field("The set: sorted, disjoint, and containing the exact one.", [_SPAN])
    certificate: Certificate = field(
        "What is proven about the set.",
        {
            "encloses": "everywhere",
            "searched": {"lower": None, "upper": None},
            "inner": [_SPAN],
            "slack": 0.0,
            "epsilon": 1e-6,
            "max_gap": 2e-9,
            "solves": 2,
            "approximate": None,
            "path": None,
        },
    )

    def __contains__(self, target: float) -> bool:
        """Tests the set itself, which can have gaps inside its hull."""
        return any(target in interval for interval in self.intervals)


class RowPrediction(Prediction):
    """The prediction for one row of a batch at one level."""

    row: int = field("Index of the row in the request, from 0.", 0)


class BatchAnswer(Answer):
    """The sets of a batch."""

    model: str = field("Name of the model.", "diabetes")
    version: int = field("Version of the model.", 1)
    results: list[RowPrediction] = field("One for each row and alpha: all of the first row's, and so on.", [])


class PValueBounds(Answer):
    """Proven bounds on the conformal p-value of a candidate."""

    z: float = field("The candidate target.", 200.0)
    lower: float = field("The p-value is at least this.", 0.42)
    upper: float = field("The p-value is at most this.", 0.42)


class PValuesAnswer(ModelAnswer):
    """A candidate belongs to the set at level α when its p-value is above α."""

    p_values: list[PValueBounds] = field(
        "One for each candidate, in the order asked.", [{"z": 200.0, "lower": 0.42, "upper": 0.42}]
    )


class RowPValue(PValueBounds):
    """The p-value of an observed target, from just before its row was learnt."""

    row: int = field("Index of the row in the request, from 0.", 0)


class ObservationsAnswer(ModelAnswer):
    """The model after learning some rows. Their p-values feed its monitor."""

    n_rows: int = field("Rows that the model is now fitted on.", 443)
    n_scored: int = field("Rows that queries are now ranked among.", 355)
    refits: int = field("How many of the rows moved the gap enough to need a refit.", 1)
    gap: float = field("Duality gap of the new fit.", 2e-9)
    p_values: list[RowPValue] = field(
        "One for each row learnt.", [{"row": 0, "z": 151.0, "lower": 0.34, "upper": 0.34}]
    )


class MethodResult(Answer):
    """How one method did at one level."""

    method: Open[EvaluatedMethod] = field(
        "`full` is this service. `split` fits on half of the rows and ranks the rest. "
        "`oracle` is told the true target, so it is a yardstick and not a method to use. "
        "For a learnt model, `linear` is this service with nothing learnt.",
        "full",
    )
    alpha: float = field("Miscoverage level.", 0.1)
    coverage: float = field("Share of held-out targets inside their set.", 0.9)
    coverage_interval: Span = field(
        "Exact (Clopper-Pearson) 95% confidence interval of the coverage.", {"lower": 0.78, "upper": 0.97}
    )
    mean_length: float | None = field("Mean length of the sets; null if any is unbounded.", 185.7)
    median_length: float | None = field("Median length of the sets; null if that is infinite.", 185.2)
    n_unbounded: int = field("How many sets were unbounded.", 0)
    fit_seconds: float = field("Time to tune and fit, once.", 0.01)
    seconds_per_row: float = field("Time for one row's sets, at all of the levels together.", 0.0002)
    interval_score: float | None = field(
        "Mean of the hull's length plus 2/alpha times the distance by which it missed; lower is better. "
        "Null if any set is unbounded or empty.",
        231.0,
        default=None,
    )


class Slice(Answer):
    """How the sets of `full` did on some of the held-out rows."""

    alpha: float = field("Miscoverage level.", 0.1)
    by: Open[SliceKind] = field(
        "A fifth of the rows by `prediction`, or a value of `group_by`.", "prediction"
    )
    label: str | None = field("The range of predictions, or the value; null if it is missing.", "62 to 101")
    n_test: int = field("Rows in it.", 10)
    coverage: float = field("Share of their targets inside their set.", 0.9)
    coverage_interval: Span = field("Its exact 95% confidence interval.", {"lower": 0.55, "upper": 0.997})
    mean_length: float | None = field("Mean length of their sets; null if any is unbounded.", 185.7)


class HeldOutRow(Span):
    """A held-out target beside the hull of its `full` set, at the first alpha."""

    target: float = field("The true target.", 151.0)
    prediction: float = field("The point prediction.", 203.1)
    covered: bool = field("Whether the set holds the target.", True)


class Evaluation(ModelAnswer):
    """Coverage, length and time on held-out rows."""

    n_train: int = field("Rows that each method learnt from.", 392)
    n_test: int = field("Rows held out.", 50)
    results: list[MethodResult] = field("Each method at the first alpha, then at the next.", [])
    slices: list[Slice] = field(
        "Where the model covers less. Only a group's coverage is promised.", [], default_factory=list
    )
    held_out: list[HeldOutRow] = field("Up to 500 of the rows, to plot.", [], default_factory=list)
