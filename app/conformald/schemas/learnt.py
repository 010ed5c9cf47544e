"""What a model learnt from its holdout. With the data, it rebuilds every map with no search."""

from conformald.schemas.base import Answer, field


class LearntWarp(Answer):
    """An increasing map of the target: straight between its knots, and on past the outer ones."""

    targets: list[float] = field("The knots, in the target's units.", [0.0, 210.0, 950.0])
    values: list[float] = field("What each knot maps to. One of them is 0.", [-2.5, 0.0, 1.5])


class Learnt(Answer):
    """The result of all optimisation. Rows are named by their place in the holdout, from 0.

    The holdout expands `features` into columns. `additive` and `kernel` have an entry for each of those.
    """

    method: int = field("Version of the rules by which these numbers make the maps.", 1)
    smooth: bool = field("Whether the maps give a basis.", True)
    warp: LearntWarp | None = field("The map of the target, if one was learnt.", None)
    centre: float = field("Subtracted from the mapped target.", 0.0)
    unit: float = field("Divides the mapped target.", 1.0)
    features: list[int] = field("The features that have columns of their own. Any others are pooled.", [0])
    effects: list[float] = field("For each of `features`, the variance it causes in predictions.", [0.8])
    pooled_effect: float = field("The same for all pooled features together.", 0.0)
    additive: list[float] = field("Prior variance of each column's coefficient.", [0.4, 0.0, 0.02])
    kernel: list[float] = field("Each column's weight in the kernel's squared distance.", [0.0, 0.3, 0.1])
    amplitude: float = field("Prior variance of the kernel's part.", 0.3)
    pilot_noise: list[float] = field(
        "Log noise variance of the fit to the holdout alone: a constant, then a slope for each column.",
        [-1.6, 0.0, 0.1, 0.0],
    )
    pilot_rows: int = field("How many of the holdout's first rows that fit uses.", 30)
    centres: int = field("How many of those rows carry its predictions.", 30)
    landmarks: list[int] = field("The rows that each give the basis a column.", [0, 1, 2])
    explicit: list[int] = field("The columns that enter the basis as they are.", [0, 2])
    noise: list[float] | None = field(
        "Coefficients of the log noise variance, or null for constant noise.", [-1.6, 0.2, 0.0, 0.1]
    )
    noise_level: float = field("The noise variance, if it is constant.", 0.2)
