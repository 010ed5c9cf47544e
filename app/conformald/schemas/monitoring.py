"""How a model has fared on the rows that it has observed."""

from conformald.schemas.base import Answer, ModelAnswer, field


class Drift(Answer):
    """Whether the observed rows differ from the earlier ones."""

    evidence: float = field("How many times a bet on drift has multiplied its stake, at its peak.", 1.4)
    alarm: bool = field(
        "Whether `evidence` has reached 100. Without drift, the chance that it ever does is at most 1%. "
        "It stays raised until the model is fitted again.",
        False,
    )
    since: int | None = field(
        "With an alarm: the observation, counted from 0, at which the change most likely began.", 1004
    )


class RealisedCoverage(Answer):
    """The share of observed targets that lay in their two-sided set, just before each was learnt."""

    alpha: float = field("Miscoverage level.", 0.1)
    overall: float | None = field("Over all observations; null if there are none.", 0.9)
    recent: float | None = field("Over the last `n_recent`; null if there are none.", 0.88)
    adapted: float | None = field("Over all observations, had each been predicted with `adapt`.", 0.9)
    effective_alpha: float = field("The level that `adapt` would use now.", 0.093)


class MonitorPoint(Answer):
    """The state after some of the observations."""

    n_observed: int = field("How many.", 250)
    coverage: float = field("Coverage at an alpha of 0.1, over the last 100 of them.", 0.91)
    evidence: float = field("The bet on drift as it stood then.", 0.2)


class Monitor(ModelAnswer):
    """Realised coverage, and a drift alarm. A new fit starts afresh."""

    n_observed: int = field("Rows observed since the fit.", 250)
    n_recent: int = field("How many of them count as recent.", 100)
    coverage: list[RealisedCoverage] = field("At the usual levels.", [])
    drift: Drift = field("The alarm.", {"evidence": 1.4, "alarm": False, "since": None})
    curve: list[MonitorPoint] = field("At most 200 evenly spaced points, to plot.", [])
