"""The true band edges: the extrema and crossings of the bands between the sampled η.

The search goes in rounds. Every rank sees all levels and slopes so far, so all agree on the points to solve next, and
each goes to the pool that has the nearest states to start from.
"""

from dataclasses import dataclass

import numpy as np

from helices_mpi.basis.waves import Point
from helices_mpi.calculations.bands import Bands
from helices_mpi.calculations.result import Edges
from helices_mpi.calculations.spectrum import Spectrum
from helices_mpi.calculations.watcher import Watcher
from helices_mpi.calculations.zone import representative, wrapped
from helices_mpi.errors import ConvergenceError
from helices_mpi.hamiltonian.hamiltonian import Hamiltonians
from helices_mpi.observables.extrema import NEAR, Sample, next_samples
from helices_mpi.solvers.levels import Method

METAL = 5e-6
"""A gap below this, in hartree, cannot be told from none."""

WIDEST = 0.2
"""Samples further apart than this, in 1/bohr, could hide a whole valley, so we first add some between them."""

HEAVIEST = 100
"""A band with a larger mass than this is called flat."""

MOST_ROUNDS = 60
VALENCE, CONDUCTION = -1, 1
"""An edge is the minimum of this sign times its band."""


@dataclass(frozen=True, eq=False)
class _Known:
    """What every rank knows of a solved point."""

    values: np.ndarray
    slopes: np.ndarray
    pool: int
    sampled: bool


def find_edges(spectrum: Spectrum, hamiltonians: Hamiltonians, method: Method, bands: Bands, watcher: Watcher) -> Edges:
    """The edges over all η, for bands that sample the whole zone. Collective over all ranks."""
    zone, filling = spectrum.zone, bands.filling
    filled = (bands.table.values < (filling.vbm + filling.cbm) / 2).sum(axis=1)
    by_nu = {(point.nu, count) for point, count in zip(zone.points, filled.tolist(), strict=True)}
    if filling.cbm - filling.vbm < METAL or len(by_nu) > len(dict(by_nu)):
        return _metal(filling.fermi_level)
    table = spectrum.solve(hamiltonians, method, filled + 1, watcher, "Completing")
    known = {
        point: _Known(table.values[index], table.slopes[index], int(spectrum.owners[index]), True)
        for index, point in enumerate(zone.points)
    }
    return _Search(spectrum, hamiltonians, method, watcher, dict(by_nu), known).run(filling.fermi_level)


def _metal(level: float) -> Edges:
    return Edges(vbm=level, cbm=level, gap=0.0, metal=True)


@dataclass(frozen=True, eq=False)
class _Search:
    """`filled` is the number of filled levels at each ν of the working cell."""

    spectrum: Spectrum
    hamiltonians: Hamiltonians
    method: Method
    watcher: Watcher
    filled: dict[int, int]
    known: dict[Point, _Known]

    @property
    def _per_eta(self) -> float:
        """The axial wave number of η = 1."""
        return 2 * np.pi / self.spectrum.zone.cell.structure.group.pitch

    @property
    def _order(self) -> int:
        return self.spectrum.zone.cell.structure.group.cyclic_order

    def run(self, fermi_level: float) -> Edges:
        self._solve(self._scan())
        for _ in range(MOST_ROUNDS):
            vbm, cbm = (self._value(self._best(side), side) for side in (VALENCE, CONDUCTION))
            if cbm - vbm < METAL:
                return _metal(float(np.clip(fermi_level, min(cbm, vbm), vbm)))
            wanted = self._wanted({VALENCE: -vbm, CONDUCTION: cbm})
            if not wanted:
                return self._insulator()
            self._solve(wanted)
        raise ConvergenceError(
            "the search for the band edges did not settle. Lower solver.tolerance, or set sampling.edges = false."
        )

    def _level(self, nu: int, side: int) -> int:
        return self.filled[nu] - (side == VALENCE)

    def _value(self, point: Point, side: int) -> float:
        level, values = self._level(point.nu, side), self.known[point].values
        return float(values[level]) if 0 <= level < len(values) else side * np.inf

    def _best(self, side: int) -> Point:
        return min(self.known, key=lambda point: side * self._value(point, side))

    def _point(self, nu: int, k: float) -> Point:
        nus, etas, _ = representative(nu, k / self._per_eta, self._order)
        return Point(int(nus), float(etas))

    def _rings(self, side: int) -> dict[int, list[Sample]]:
        """Each ν's samples of side × its band, once round the zone; or half way, where time reversal gives the rest."""
        rings: dict[int, list[Sample]] = {nu: [] for nu in self.filled}
        for point, known in sorted(self.known.items()):
            value, level = self._value(point, side), self._level(point.nu, side)
            if np.isfinite(value):
                slope = side * known.slopes[level] / self._per_eta
                doubtful = known.sampled and (abs(slope) < 1e-3 or np.sum(np.abs(known.values - value) < 1e-4) > 1)
                rings[point.nu].append(Sample(point.eta * self._per_eta, side * value, slope, bool(doubtful)))
        return {nu: self._closed(nu, ring) for nu, ring in rings.items() if ring}

    def _closed(self, nu: int, ring: list[Sample]) -> list[Sample]:
        first, last = ring[0], ring[-1]
        if 2 * nu % self._order:
            return [*ring, first._replace(k=first.k + self._per_eta)]
        before = first._replace(k=-first.k, slope=-first.slope)
        return [before, *ring, last._replace(k=self._per_eta - last.k, slope=-last.slope)]

    def _scan(self) -> list[Point]:
        points = []
        for nu, ring in self._rings(CONDUCTION).items():
            for left, right in zip(ring, ring[1:], strict=False):
                parts = int(np.ceil((right.k - left.k) / WIDEST))
                points += [self._point(nu, left.k + (right.k - left.k) * part / parts) for part in range(1, parts)]
        return points

    def _wanted(self, best: dict[int, float]) -> list[Point]:
        points: list[Point] = []
        for side in (VALENCE, CONDUCTION):
            # The two edges are often at almost the same η, and one new point then serves both.
            rings, others = self._rings(side), list(points)
            for nu, ring in rings.items():
                for k in next_samples(ring, best[side]):
                    point = self._point(nu, k)
                    room = min(abs(sample.k - k) for sample in ring) / self._per_eta
                    if not any(other.nu == nu and abs(other.eta - point.eta) < 0.3 * room for other in others):
                        points.append(point)
        return points

    def _solve(self, points: list[Point]) -> None:
        pools, spectrum = self.spectrum.pools, self.spectrum
        distinct = {(point.nu, round(point.eta, 12)): point for point in points}
        tasks = [(point, self._nearest_pool(point)) for point in sorted(distinct.values())]

        def work() -> dict[Point, _Known]:
            found = {}
            for point in (point for point, pool in tasks if pool == pools.index):
                state = spectrum.solve_point(self.hamiltonians, self.method, point, self.filled[point.nu] + 1)
                found[point] = _Known(state.levels.values, state.slopes, pools.index, False)
                self.watcher.solved(spectrum, None)
            return found if pools.pool.rank == 0 else {}

        for found in pools.world.gather(spectrum.together(work, self.watcher)) if tasks else ():
            self.known.update(found)

    def _nearest_pool(self, point: Point) -> int:
        near = (other for other in self.known if other.nu == point.nu)
        return self.known[min(near, key=lambda other: abs(other.eta - point.eta))].pool

    def _insulator(self) -> Edges:
        top, bottom = self._best(VALENCE), self._best(CONDUCTION)
        vbm, cbm = self._value(top, VALENCE), self._value(bottom, CONDUCTION)
        slack = max(2e-5, 1e-3 * (cbm - vbm))
        if self._value(top, CONDUCTION) - cbm < slack and abs(top.eta - bottom.eta) * self._per_eta > 10 * NEAR:
            bottom = top  # symmetry has put the same edge in several places
        vertical = min(self._value(point, CONDUCTION) - self._value(point, VALENCE) for point in (top, bottom))
        (hole_mass, electron_mass), label = self._masses(top, bottom, cbm - vbm), self.spectrum.zone.label
        direct = vertical - (cbm - vbm) < slack or self._fold_together(top, bottom)
        where = (label(top).eta, label(top).nu, label(bottom).eta, label(bottom).nu)
        return Edges(vbm, cbm, cbm - vbm, False, direct, *where, hole_mass, electron_mass)

    def _fold_together(self, top: Point, bottom: Point) -> bool:
        """Whether the user's cell gives both the same label, or time-reversed ones."""
        zone = self.spectrum.zone
        a = zone.label(top)
        partners = (zone.label(Point(sign * bottom.nu % self._order, sign * bottom.eta)) for sign in (1, -1))
        return any(
            a.nu == b.nu and abs(wrapped(a.eta - b.eta)) * self._per_eta < NEAR * zone.cell.steps for b in partners
        )

    def _masses(self, top: Point, bottom: Point, gap: float) -> list[float]:
        """Of the hole and the electron, each found by the pool that holds its states."""
        step, spectrum = min(NEAR, gap / 10), self.spectrum
        shared = top.nu == bottom.nu and abs(top.eta - bottom.eta) * self._per_eta < step / 2
        centres = {VALENCE: top, CONDUCTION: top if shared else bottom}

        def work() -> dict[Point, np.ndarray]:
            mine = sorted({point for point in centres.values() if self.known[point].pool == spectrum.pools.index})
            return {point: spectrum.curvatures(self.hamiltonians, self.method, point, step) for point in mine}

        found = spectrum.pools.world.gather(spectrum.together(work, self.watcher))
        curvatures = {point: values for part in found for point, values in part.items()}
        edges = [side * curvatures[point][self._level(point.nu, side)] for side, point in centres.items()]
        return [float(1 / curvature) if curvature > 1 / HEAVIEST else np.inf for curvature in edges]
