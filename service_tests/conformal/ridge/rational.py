"""Ridge with a query, solved in exact arithmetic."""

from fractions import Fraction


class RationalRidge:
    """Every residual is a line in the candidate z: `start` + z·`slope`, the query's last."""

    def __init__(self, design, target, query, l2, fit_intercept):
        rows = [[Fraction(cell) for cell in row] for row in [*design.tolist(), query.tolist()]]
        count, l2 = len(rows), Fraction(l2)
        sides = [[*map(Fraction, target.tolist()), Fraction(0)], [Fraction(0)] * (count - 1) + [Fraction(1)]]
        if fit_intercept:
            columns = [_centred(column) for column in zip(*rows, strict=True)]
            rows = [[column[i] for column in columns] for i in range(count)]
            sides = [_centred(side) for side in sides]
        if len(rows[0]) > count:
            self.start, self.slope = ([l2 * a for a in found] for found in _solve(rows, l2, sides))
            return
        columns = list(zip(*rows, strict=True))
        coefs = _solve(columns, l2, [[_dot(column, side) for column in columns] for side in sides])
        self.start, self.slope = (
            [value - _dot(row, coef) for row, value in zip(rows, side, strict=True)]
            for side, coef in zip(sides, coefs, strict=True)
        )

    def matches(self, z, ranked, side="both"):
        """How many of the rows `ranked` score as high as the query."""
        score = {"both": abs, "upper": lambda r: r, "lower": lambda r: -r}[side]
        scores = [score(self.start[i] + Fraction(z) * self.slope[i]) for i in [*ranked, -1]]
        return sum(value >= scores[-1] for value in scores[:-1])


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
