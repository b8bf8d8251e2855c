"""The probability distribution of the fault location, on cells of line that are smallest near its peaks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fltool.phases.arrays import Array

LogDensity = Callable[[Array, Array], Array]

# The constants below trade the fineness of the cells against speed.
# A numerical choice, not fitted.
_NEGLIGIBLE = 14.0  # a log density this far below the peak is ignored: e^-14 is about one in a million
_EVEN = 0.1  # a cell is split if the log density falls across it by more than this,
_EVEN_PER_DEPTH = 0.15  # plus this share of the cell's depth below the peak
_PARABOLA_ERROR = 0.1  # the allowance for a parabola's error, as a share of the fall across the cell
_SMALLEST_CELL_M = 0.02
_PARTS = 4  # a cell is split into this many
_HALF_PARTS = np.linspace(0, 1, 2 * _PARTS + 1)
_MOST_SPLITS = 1000  # in one round of the search for peaks


@dataclass(frozen=True, eq=False)
class Posterior:
    """The probability of each cell. Cells are sorted by line and then by start, and `start` and `end` are fractions.

    The prior is uniform: every metre of line is as likely as any other.
    """

    line: Array
    start: Array
    end: Array
    length_m: Array
    peak: Array  # the fraction at which the density is highest in the cell
    log_density: Array  # at the cell's middle, up to a constant

    @cached_property
    def probability(self) -> Array:
        mass = np.exp(self.log_density - self.log_density.max()) * self.length_m
        return mass / mass.sum()

    @property
    def log_evidence(self) -> float:
        """The logarithm of the density's integral over all cells, by which two fits can be compared."""
        top = self.log_density.max()
        return float(top + np.log(np.exp(self.log_density - top) @ self.length_m))

    def cell_at(self, line: Array, fraction: Array) -> Array:
        """Return the cell that contains each point, or -1 where none does."""
        cell = np.searchsorted(self.line + 1j * self.start, line + 1j * fraction, side="right") - 1
        return np.where((self.line[cell] == line) & (fraction <= self.end[cell]), cell, -1)

    def per_m_at(self, line: Array, fraction: Array) -> Array:
        """Return the probability per metre at each point."""
        return np.append(self.probability / self.length_m.clip(1e-12), 0)[self.cell_at(line, fraction)]

    def densest(self, share: float) -> Array:
        """Return a mask of the cells that contain `share` of the probability in the least length of line."""
        order = np.argsort(-self.log_density, kind="stable")
        count = int(np.searchsorted(np.cumsum(self.probability[order]), share))
        return self.log_density >= self.log_density[order[min(count, len(order) - 1)]] - 1e-9


def on_cells(line: Array, start: Array, end: Array, mass: Array, length_m: Array) -> Posterior:
    """Return the posterior that has these probabilities, up to a constant, on these cells. `length_m` is indexed by line."""
    order = np.lexsort((start, line))
    line, start, end, mass = (column[order[mass[order] > 0]] for column in (line, start, end, mass))
    cell_m = (end - start) * length_m[line]
    return Posterior(line, start, end, cell_m, (start + end) / 2, np.log(mass) - np.log(cell_m))


def mixed(posteriors: Sequence[Posterior], weights: Sequence[float], length_m: Array) -> Posterior:
    """Return the weighted sum of posteriors, on cells that are cut at the edges of all of theirs."""
    if len(posteriors) == 1:
        return posteriors[0]
    line, start, end = _common_cells(posteriors)
    per_m = np.array([each.per_m_at(line, (start + end) / 2) for each in posteriors])
    return on_cells(line, start, end, weights @ per_m * (end - start) * length_m[line], length_m)


def product(one: Posterior, other: Posterior, length_m: Array) -> Posterior:
    """Return the posterior from two independent observations of one place."""
    line, start, end = _common_cells([one, other])
    per_m = one.per_m_at(line, (start + end) / 2) * other.per_m_at(line, (start + end) / 2)
    return on_cells(line, start, end, per_m * (end - start) * length_m[line], length_m)


def overlap_per_m(one: Posterior, other: Posterior) -> float:
    """Return the integral of the product of two probability densities."""
    line, start, end = _common_cells([one, other])
    cell = one.cell_at(line, (start + end) / 2)
    share = np.where(cell >= 0, (end - start) / (one.end - one.start)[cell], 0)
    return float((one.probability[cell] * share) @ other.per_m_at(line, (start + end) / 2))


def _common_cells(posteriors: Sequence[Posterior]) -> tuple[Array, Array, Array]:
    # Complex numbers sort by their real part first, so a point is held as line + j fraction.
    edges = np.unique(np.concatenate([each.line + 1j * side for each in posteriors for side in (each.start, each.end)]))
    on_one_line = edges.real[1:] == edges.real[:-1]
    return edges.real[1:][on_one_line].astype(int), edges.imag[:-1][on_one_line], edges.imag[1:][on_one_line]


def promising_cells(
    log_density: Callable[[Array, Array, Array | None], Array], lines: Array
) -> tuple[Array, Array, Array]:
    """Return (line, start, end) of cells that cover `lines`, and are small wherever there could be a peak.

    A robust fit is flat away from its peaks, so the parabolas of `resolve` would miss them. Here, `log_density(line,
    fraction, half_width)` must return an upper bound over the cell when it is given a half width. A cell is split while
    that bound is near the best value so far and well above the value at the cell's middle.
    """
    line, start, end = lines, np.zeros(len(lines)), np.ones(len(lines))
    done, best = [], -np.inf
    while len(line):
        middle, half_width = (start + end) / 2, (end - start) / 2
        bound = log_density(line, middle, half_width)
        value, high = np.full(len(line), -np.inf), bound > best - _NEGLIGIBLE
        if high.any():
            value[high] = log_density(line[high], middle[high], None)
        best = max(best, value.max())
        split = (bound > best - _NEGLIGIBLE) & (bound > value + 1) & (half_width > 1e-7)
        split[np.argsort(-np.where(split, bound, -np.inf))[_MOST_SPLITS:]] = False
        done.append(np.column_stack([line, start, end])[~split])
        points = start[split, None] + (end - start)[split, None] * np.linspace(0, 1, _PARTS + 1)
        line, start, end = np.repeat(line[split], _PARTS), points[:, :-1].ravel(), points[:, 1:].ravel()
    line, start, end = np.vstack(done).T
    return line.astype(int), start, end


def resolve(
    log_density: LogDensity,
    lines: Array,
    length_m: Array,
    spans: tuple[Array, Array] | None = None,
    smallest_m: float = _SMALLEST_CELL_M,
) -> Posterior:
    """Sample `log_density(line, fraction)` over `lines`, splitting each cell that is both likely and uneven.

    A parabola through a cell's ends and middle shows a peak that lies between them, however narrow. `length_m` is indexed
    by line. The first cells are whole lines, unless `spans` gives a start and an end for each entry of `lines`.
    """
    line, (start, end) = lines, spans or (np.zeros(len(lines)), np.ones(len(lines)))
    values = log_density(np.repeat(line, 3), np.column_stack([start, (start + end) / 2, end]).ravel()).reshape(-1, 3)
    done, best = [], -np.inf
    while True:
        best = max(best, values.max())
        at_start, at_middle, at_end = values.T
        slope, curve = at_end - at_start, 4 * (at_start + at_end - 2 * at_middle)
        offset = np.where(curve < 0, (slope / -np.minimum(curve, -1e-12)).clip(-0.5, 0.5), 0.5 * np.sign(slope))
        highest = at_middle + slope * offset + curve * offset**2 / 2
        fall = highest - np.minimum(np.minimum(at_start, at_middle), at_end)
        uneven = fall > _EVEN + _EVEN_PER_DEPTH * np.maximum(best - highest, 0)
        hopeful = highest + _PARABOLA_ERROR * fall > best - _NEGLIGIBLE
        split = uneven & hopeful & ((end - start) * length_m[line] > smallest_m)
        cells = np.column_stack([line, start, end, start + (0.5 + offset) * (end - start), at_middle])
        done.append(cells[~split])
        if not split.any():
            break
        points = start[split, None] + (end - start)[split, None] * _HALF_PARTS
        inner = log_density(np.repeat(line[split], 2 * _PARTS - 1), points[:, 1:-1].ravel())
        fine = np.column_stack([values[split, 0], inner.reshape(len(points), -1), values[split, 2]])
        line, start, end = np.repeat(line[split], _PARTS), points[:, :-1:2].ravel(), points[:, 2::2].ravel()
        values = np.stack([fine[:, :-1:2], fine[:, 1::2], fine[:, 2::2]], axis=2).reshape(-1, 3)
    cells = np.vstack(done)
    line, start, end, peak, middle = cells[np.lexsort((cells[:, 1], cells[:, 0]))].T
    line = line.astype(int)
    return Posterior(line, start, end, (end - start) * length_m[line], peak, middle)
