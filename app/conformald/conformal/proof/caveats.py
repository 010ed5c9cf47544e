"""What a caller is told when a set is less than sharp and proven everywhere."""

import math
from decimal import ROUND_CEILING, Context, Decimal

from conformald.conformal.results import REAL_LINE, Interval, SetOptions
from conformald.notices import Notice

_LOOSE = 0.05  # share of a set that a chosen epsilon may leave undecided without a warning

UNPROVEN = Notice(
    "unproven",
    "This loss and penalty can have several best fits, so a small duality gap proves nothing about the set, "
    "which is approximate. For a proof add a quadratic term: use ridge or elastic_net, or give `l2` above 0.",
)


def alpha_too_small(alpha: float, n_ranked: int) -> Notice:
    needed = math.ceil(1 / Decimal(repr(float(alpha)))) - 1
    smallest = Context(3, ROUND_CEILING).divide(1, n_ranked + 1)
    usable = f"use an alpha of at least {smallest:f}, or " if n_ranked else ""
    return Notice(
        "alpha_too_small",
        f"With {n_ranked:,} ranked rows to compare this one with, no value can be ruled out at alpha "
        f"{alpha:g}, so the set is the whole line. For a finite set {usable}bring those rows to {needed:,}. "
        "With `group_by`, only rows of the same group count.",
    )


def caveats(
    options: SetOptions, searched: Interval, cut: bool, max_gap: float, undecided: float, out_of_budget: bool
) -> tuple[Notice, ...]:
    """`cut`: the set reaches an end of `searched`. `undecided`: the share of it not proven inside."""
    found = {}
    if options.method == "grid":
        if cut:
            found["tail_unproven"] = (
                "The set may go on past the end of the grid, or lie wholly beyond it. "
                "Use the adaptive method, or give `bounds`."
            )
    elif searched != REAL_LINE:
        beyond = (
            "The set had not ended there, so it is reported as unbounded."
            if cut
            else "The exact set may have another piece further out; leaving it out costs at most one part in "
            "n + 1 of coverage on each side where `searched` reaches past the training targets."
        )
        found["tail_unproven"] = (
            f"The proof covers only the candidates in `searched`. {beyond} "
            "Give `bounds` if the target cannot lie beyond some value."
        )
    # Alphas share a budget, and those that were settled before it ran out have nothing to report.
    loose = undecided > 1.01 * options.slack_share if options.epsilon is None else max_gap > options.epsilon
    if loose and out_of_budget:
        found["solve_budget"] = (
            f"The budget of solves ran out with {undecided:.2%} of the set undecided, as happens with tied "
            "scores or a nearly flat loss. The set is valid but may be wider than the exact one; a stronger "
            "quadratic penalty helps."
        )
    if options.epsilon is None:
        if loose and options.method == "grid":
            found["slack_not_met"] = (
                f"{undecided:.2%} of the set stays undecided on the finest grid that the limits allow. "
                "The set is valid but wider than it need be. Use the adaptive method."
            )
        elif loose and not out_of_budget:
            found["slack_not_met"] = (
                f"{undecided:.2%} of the set stays undecided, because scores tie, the best fit is not "
                "unique, or rounding allows no less. The set is valid but may be wider than the exact one."
            )
    elif loose:
        found["epsilon_not_met"] = (
            f"The duality gap reached is {max_gap:.3g}, above the epsilon of {options.epsilon:.3g}: rounding "
            "or the budget of solves allows no less. The set is valid; ask for a larger epsilon or omit it."
        )
    elif undecided > _LOOSE:
        found["coarse_epsilon"] = (
            f"At this epsilon {undecided:.0%} of the set is undecided, so it is valid but wider than it need "
            "be. Use a smaller epsilon, or omit it with the adaptive method."
        )
    return tuple(Notice(code, message) for code, message in found.items())
