"""The squared loss with a query, solved in exact arithmetic."""

from fractions import Fraction
from itertools import product

_SCORES = {"both": abs, "upper": lambda r: r, "lower": lambda r: -r}


class RationalFit:
    """Under l1·‖β‖₁ + l2·‖β‖²/2. With an l1 every pattern of signs is tried, so the columns must be few."""

    def __init__(self, design, target, query, penalty, fit_intercept):
        rows = [[Fraction(cell) for cell in row] for row in [*design.tolist(), query.tolist()]]
        count, self._l1, self._l2 = len(rows), Fraction(penalty.l1), Fraction(penalty.l2)
        self._columns = list(zip(*rows, strict=True))
        # The targets are the first of these, and z times the second.
        self._sides = [
            [*map(Fraction, target.tolist()), Fraction(0)],
            [Fraction(0)] * (count - 1) + [Fraction(1)],
        ]
        if fit_intercept:
            self._columns, self._sides = ([*map(_centred, part)] for part in (self._columns, self._sides))
        self._paths = list(self._lines())

    def _lines(self):
        """For each pattern of signs: the coefficients and the residuals, each a line in the candidate."""
        columns, sides, l2 = self._columns, self._sides, self._l2
        if not self._l1 and len(columns) > len(sides[0]):
            found = _solve(list(zip(*columns, strict=True)), l2, sides)
            yield (), (), [[l2 * value for value in line] for line in found]
            return
        for signs in product((-1, 0, 1), repeat=len(columns)) if self._l1 else [(1,) * len(columns)]:
            used = [column for column, sign in zip(columns, signs, strict=True) if sign]
            pulls = [[_dot(column, side) for column in used] for side in sides]
            pulls[0] = [
                pull - self._l1 * sign for pull, sign in zip(pulls[0], filter(None, signs), strict=True)
            ]
            try:
                coefs = _solve(used, l2, pulls)
            except ZeroDivisionError:  # some best fit uses independent columns only
                continue
            residuals = [
                [value - _dot([column[i] for column in used], coef) for i, value in enumerate(side)]
                for side, coef in zip(sides, coefs, strict=True)
            ]
            yield signs, coefs, residuals

    def residuals(self, z):
        """The query's is the last."""
        for signs, coefs, lines in self._paths:
            residuals = _at(lines, z)
            if not self._l1 or (
                all(coef * sign >= 0 for coef, sign in zip(_at(coefs, z), filter(None, signs), strict=True))
                and all(
                    sign or abs(_dot(column, residuals)) <= self._l1
                    for column, sign in zip(self._columns, signs, strict=True)
                )
            ):
                return residuals
        raise AssertionError("no pattern of signs is optimal")

    def influence(self):
        """Under a ridge, the query's leverage xᵀH⁻¹x and each row's x_iᵀH⁻¹x."""
        *slopes, own = self._paths[0][2][1]
        return 1 / own - 1, [-slope / own for slope in slopes]

    def crossings(self, row):
        """Under a ridge, the floats nearest to where `row` and the query have residuals of one size."""
        starts, slopes = self._paths[0][2]
        lines = [(starts[-1] + sign * starts[row], slopes[-1] + sign * slopes[row]) for sign in (-1, 1)]
        return [float(-start / slope) for start, slope in lines if abs(start) < 10**90 * abs(slope)]

    def matches(self, z, ranked, side="both"):
        """How many of the rows `ranked` score as high as the query."""
        scores = list(map(_SCORES[side], self.residuals(z)))
        return sum(scores[row] >= scores[-1] for row in ranked)


def _at(lines, z):
    return [start + Fraction(z) * slope for start, slope in zip(*lines, strict=True)]


def _centred(values):
    mean = sum(values) / len(values)
    return [value - mean for value in values]


def _dot(first, second):
    return sum(a * b for a, b in zip(first, second, strict=True))


def _solve(vectors, l2, sides):
    """(V·Vᵀ + l2·I)⁻¹ times each of `sides`."""
    size = len(vectors)
    system = [
        [_dot(a, b) + l2 * (i == j) for j, b in enumerate(vectors)] + [side[i] for side in sides]
        for i, a in enumerate(vectors)
    ]
    for at in range(size):
        pivot = [value / system[at][at] for value in system[at]]
        system = [
            pivot if i == at else [a - row[at] * b for a, b in zip(row, pivot, strict=True)]
            for i, row in enumerate(system)
        ]
    return [[row[size + k] for row in system] for k in range(len(sides))]
