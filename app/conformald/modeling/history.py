"""What the p-values of a model's observations say: realised coverage, drift, and the adapted level.

All of it is a function of the p-values in order, so it does not matter how the rows were batched.
"""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from conformald.arrays import Floats
from conformald.notices import Notice
from conformald.schemas.monitoring import Drift, MonitorPoint, RealisedCoverage

ALARM_EVIDENCE = 100.0
USUAL_ALPHA = 0.1

_ALPHAS = (0.01, 0.05, USUAL_ALPHA, 0.2)
_RECENT = 100
_CURVE_POINTS = 200
# A bet on p pays k·p^(k−1): 1 on average for a uniform p, and less for a larger one.
_POWERS = np.array([0.2, 0.35, 0.5, 0.7, 0.85])[:, None]
_START_DECAY = 0.25  # the bets that start after observation t share (t + 1)^−0.25 of the stake
_LARGEST_LOG = 690.0
_RATE = 0.1  # of alpha
_LEAST_LEVEL, _MOST_LEVEL = 1e-12, 0.999


class History:
    """`p_values` are upper bounds, which make every bet pay less and match the sets that were given."""

    def __init__(self, p_values: Floats) -> None:
        self.p_values = p_values
        self._replayed = lru_cache(maxsize=128)(self._replay)

    def coverage(self, alpha: float, *, recent: bool) -> float | None:
        p_values = self.p_values[-_RECENT:] if recent else self.p_values
        return float(np.mean(p_values > alpha)) if len(p_values) else None

    def effective_alpha(self, alpha: float) -> float:
        return self._replayed(alpha)[0]

    def _replay(self, alpha: float) -> tuple[float, int]:
        """The level after every observation, and the misses on the way (Gibbs and Candès, 2021).

        Each step adds at most rate·(α − missed). No p-value is 0, so the level never falls below −rate,
        and after T steps misses/T ≤ α + (α + rate)/(rate·T), which is α + 11/T.
        """
        level, rate, most, misses = alpha, _RATE * alpha, max(alpha, _MOST_LEVEL), 0
        for p_value in self.p_values.tolist():
            missed = p_value <= level
            misses += missed
            level = min(level + rate * (alpha - missed), most)
        return level if level > 0 else _LEAST_LEVEL, misses

    @cached_property
    def _bets(self) -> tuple[Floats, Floats, Floats]:
        """In logarithms: each power's winnings, each start's stake over the winnings before it, the total.

        The total mixes supermartingales with stakes that sum to 1, so by Ville's inequality it ever reaches
        c with probability at most 1/c.
        """
        unspent = np.arange(1.0, len(self.p_values) + 2) ** -_START_DECAY
        gains = np.log(_POWERS) + (_POWERS - 1) * np.log(self.p_values)
        won = np.cumsum(gains, axis=1)
        starts = np.log(-np.diff(unspent) / len(_POWERS)) - (won - gains)
        running = np.logaddexp.reduce(won + np.logaddexp.accumulate(starts, axis=1), axis=0)
        return won, starts, np.logaddexp(running, np.log(unspent[1:]))

    @cached_property
    def drift(self) -> Drift:
        won, starts, total = self._bets
        evidence, since = _exp(total.max(initial=0.0)), None
        if evidence >= ALARM_EVIDENCE:
            peak = int(total.argmax())
            since = int(np.logaddexp.reduce(won[:, [peak]] + starts[:, : peak + 1], axis=0).argmax())
        return Drift(evidence=evidence, alarm=since is not None, since=since)

    @cached_property
    def notices(self) -> list[Notice]:
        if not self.drift.alarm:
            return []
        message = (
            f"The rows observed from number {self.drift.since:,} on are unlike the earlier ones, so sets may "
            "cover less than they should. Fit the model again on recent rows, or ask with `adapt`."
        )
        return [Notice("drift_alarm", message)]

    def report(self) -> dict[str, Any]:
        """The fields of a `Monitor`."""
        count = len(self.p_values)
        covered = np.concatenate([[0], np.cumsum(self.p_values > USUAL_ALPHA)])
        ends = np.unique(np.linspace(1, count, min(count, _CURVE_POINTS)).round().astype(int)).tolist()
        return {
            "n_observed": count,
            "n_recent": min(count, _RECENT),
            "coverage": [
                RealisedCoverage(
                    alpha=alpha,
                    overall=self.coverage(alpha, recent=False),
                    recent=self.coverage(alpha, recent=True),
                    adapted=1 - self._replayed(alpha)[1] / count if count else None,
                    effective_alpha=self.effective_alpha(alpha),
                )
                for alpha in _ALPHAS
            ],
            "drift": self.drift,
            "curve": [
                MonitorPoint(
                    n_observed=end,
                    coverage=(covered[end] - covered[max(end - _RECENT, 0)]) / min(end, _RECENT),
                    evidence=_exp(self._bets[2][end - 1]),
                )
                for end in ends
            ],
        }


def _exp(logarithm: float) -> float:
    return math.exp(min(logarithm, _LARGEST_LOG))
