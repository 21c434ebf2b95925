"""The one store of states. Each sampled point belongs to one pool, and every rank sees a table of all the levels."""

from bisect import bisect, insort
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from helices_mpi.basis.mirrored import mirrored
from helices_mpi.basis.waves import Point, Waves
from helices_mpi.errors import ConvergenceError, HelicesError
from helices_mpi.hamiltonian.hamiltonian import Hamiltonian, Hamiltonians
from helices_mpi.hamiltonian.term import Occupied
from helices_mpi.model.reversal import Reversal
from helices_mpi.parallel.pools import Pools
from helices_mpi.parallel.shares import owners
from helices_mpi.planning.zone import Zone
from helices_mpi.solvers.levels import Levels, Method, lowest_levels, rough_levels
from helices_mpi.solvers.walk import Solved, floor_from, start_from
from helices_mpi.states.basis_errors import basis_errors
from helices_mpi.states.spins import with_spins
from helices_mpi.states.watcher import Watcher
from helices_mpi.structure.mirror import Mirror

TWIN_COST = 0.3
"""A twin's density and forces take this share of the time of a point that is solved."""

FLOOR_LOSS = 0.03
"""To save a probe, we accept a floor that is lower by this much, in hartree."""

NEIGHBOURS, FARTHEST = 3, 1.5
"""A point starts from the states of this many others, if they are within this distance in 1/bohr."""


@dataclass(frozen=True, eq=False)
class State(Solved):
    """Checked levels, with their `slopes` dλ/dη, the (3, levels) estimates of `basis_errors`, and `spins` ⟨σ_z⟩."""

    slopes: np.ndarray
    errors: np.ndarray
    spins: np.ndarray


@dataclass(frozen=True, eq=False)
class Table:
    """(points, levels) `values`, padded with infinity, and the rest of each `State`; and each point's floor."""

    values: np.ndarray
    slopes: np.ndarray
    errors: np.ndarray
    floors: np.ndarray
    spins: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        """How many levels each point has."""
        return np.isfinite(self.values).sum(axis=1)


class Store:
    """A pool takes a run of neighbouring points, so that each can start from the states of those before it.

    `follow` improves the states roughly, as a self-consistent step needs. `solve` converges them and checks that no
    level is missed. Either starts from what the other left.

    With a `mirror`, some points are *twins*. They are not solved, but get the mirror images of the states of their
    *originals*, in the same pool. The mirror may be replaced as the atoms move, and with None all points are solved.
    """

    def __init__(self, zone: Zone, pools: Pools, watcher: Watcher, mirror: Mirror | None = None) -> None:
        self.zone, self.pools, self.watcher, self.mirror = zone, pools, watcher, mirror
        self._originals = zone.originals if mirror else np.arange(len(zone.points))
        solved, places = np.unique(self._originals, return_inverse=True)
        costs = point_costs([zone.points[index] for index in solved]) + TWIN_COST * (np.bincount(places) - 1)
        self.owners = owners(costs, pools.sizes.astype(float))[places]
        self.mine: list[int] = np.flatnonzero(self.owners == pools.index).tolist()
        self.states: dict[Point, Solved] = {}
        """The latest states of this pool's points."""
        self.products = 0
        self._checked: dict[Point, State] = {}
        """Those of the states that `solve` has checked under the present Hamiltonian."""
        self._lowest_probed = np.inf
        self._sampled = {zone.points[index] for index in self.mine}
        self._etas: dict[tuple[int, int], list[float]] = defaultdict(list)
        self._resumable = False

    @property
    def originals(self) -> np.ndarray:
        """For each point, the index of the one that is solved for it."""
        return self._originals if self.mirror else np.arange(len(self._originals))

    @property
    def solves(self) -> int:
        """The number of points that are no twins."""
        return len(np.unique(self.originals))

    @property
    def reversal(self) -> Reversal:
        """The symmetries that are in use."""
        return self.zone.with_mirror if self.solves < len(self.zone.points) else self.zone.reversal

    def twins(self) -> dict[int, int]:
        """The index of the twin of each of this pool's points that has one."""
        pairs = zip(self.originals[self.mine].tolist(), self.mine, strict=True)
        return {original: index for original, index in pairs if original != index}

    def resume(self, hamiltonians: Hamiltonians) -> None:
        """Take the points from any checkpoint, and save new ones from now on.

        Call it only if H will not change. Collective over all ranks.
        """
        self._resumable = True
        self.watcher.restore([self.zone.points[index] for index in self.mine], hamiltonians, self._keep)

    def follow(self, hamiltonians: Hamiltonians, method: Method, counts: np.ndarray) -> np.ndarray:
        """Improve so many levels of each point, without checking for missed ones.

        Returns them as (points, levels), padded with ∞. Collective over all ranks.
        """
        values, twins, wanted = np.zeros((len(counts), counts.max())), self.twins(), self._to_solve(counts)
        self._checked.clear()
        self._etas.clear()

        def work() -> None:
            values[self.mine] = np.inf
            for index, count in wanted.items():
                if count:
                    found = self._follow_point(hamiltonians, method, index, count)
                    values[[index, twins.get(index, index)], : len(found)] = found
                    if index in twins and len(found):
                        self._reflect(hamiltonians, index, twins[index])
                    self.watcher.solved(None)

        self.together(work)
        return self.pools.world.sum(values if self.pools.pool.rank == 0 else np.zeros(values.shape))

    def solve(self, hamiltonians: Hamiltonians, method: Method, counts: np.ndarray, task: str = "Solving") -> Table:
        """Give each sampled point at least its count of levels, or all that it has. Collective over all ranks."""
        points, watcher, twins, wanted = self.zone.points, self.watcher, self.twins(), self._to_solve(counts)

        def work() -> None:
            lacking = [index for index, count in wanted.items() if self._lacks(points[index], count)]
            for done, index in enumerate(lacking):
                watcher.progress(task, done, len(lacking))
                state = self.solve_point(hamiltonians, method, points[index], wanted[index])
                if index in twins:
                    self._reflect(hamiltonians, index, twins[index])
                watcher.solved(state if self._resumable else None)
            watcher.progress(task, len(lacking), len(lacking))

        self.together(work)
        return self._table()

    def together(self, work: Callable[[], None]) -> None:
        """Let each pool do its own work. If one stops or fails, all do. Collective over all ranks."""
        try:
            self.pools.world.together(work)
        except HelicesError:
            self.watcher.failed()
            raise

    def solve_point(self, hamiltonians: Hamiltonians, method: Method, point: Point, count: int) -> State:
        """Solve any point of the working cell, and keep its states. Collective over the pool."""
        hamiltonian, neighbours = self._hamiltonian(hamiltonians, point), self._neighbours(point, count)
        earlier = self.states.get(point)
        if earlier and len(earlier.levels.vectors) >= count:
            start = earlier.levels.vectors
        elif earlier and point not in self._checked:
            start = _extended(hamiltonian.waves, earlier, neighbours[:2], count)
        else:
            start = _start(hamiltonian.waves, [earlier, *neighbours] if earlier else neighbours, count, hamiltonians)
        floor = self._known_floor(hamiltonians, point, neighbours, count)
        with self._solving(hamiltonian, point, method):
            levels = lowest_levels(hamiltonian, method, count, start, floor=floor)
        if levels.floor > floor:
            self._lowest_probed = min(self._lowest_probed, levels.floor)
        return self._keep(hamiltonian, levels)

    def slopes_beside(self, hamiltonians: Hamiltonians, method: Method, point: Point, step: float) -> np.ndarray:
        """dλ/dk of a solved point's levels, a `step` of either sign away in k. Collective over the pool.

        The waves stay those of the point, so that none crosses the cutoff in between.
        """
        vectors, per_eta = self.states[point].levels.vectors, 2 * np.pi / self.zone.cell.structure.group.pitch
        method = replace(method, tolerance=min(method.tolerance, max(1e-3 * abs(step), 1e-7)))
        hamiltonian = hamiltonians.at(point, shift=step / per_eta)
        with self._solving(hamiltonian, point, method):
            levels = lowest_levels(hamiltonian, method, len(vectors), vectors, probe=method.drops_levels)
        return hamiltonian.slopes(levels.vectors) / per_eta

    def lend(self, hamiltonians: Hamiltonians, loans: Sequence[tuple[Point, int, int]]) -> None:
        """Copy checked states between pools of one size, for each (point, from, to). Collective over all ranks."""
        received = {}
        for point, sender, receiver in loans:
            own = self._checked[point].levels if sender == self.pools.index else None
            if levels := self.pools.pass_on(own, sender, receiver):
                received[point] = levels
        for point, levels in received.items():
            if point not in self._checked:
                self._keep(hamiltonians.at(point), levels)

    def occupied(self, weights: np.ndarray) -> Iterator[Occupied]:
        """The states of this pool that have any of the (points, levels) weights."""
        for index in self.mine:
            (levels,) = np.nonzero(weights[index] > 1e-13 * self.zone.weights[index])
            if len(levels):
                state = self.states[self.zone.points[index]]
                yield Occupied(state.waves.light(), state.levels.vectors[levels], weights[index, levels])

    def _to_solve(self, counts: np.ndarray) -> dict[int, int]:
        """The indices of this pool's points that are no twins, each with the levels that it or its twin needs."""
        most = counts.copy()
        np.maximum.at(most, originals := self.originals, counts)
        return {index: int(most[index]) for index in self.mine if originals[index] == index}

    def _reflect(self, hamiltonians: Hamiltonians, original: int, twin: int) -> None:
        """Give a twin the images of its original's latest states."""
        assert self.mirror
        state, point = self.states[self.zone.points[original]], self.zone.points[twin]
        waves = self.states[point].waves.light() if point in self.states else hamiltonians.waves(point)
        levels = replace(state.levels, vectors=mirrored(self.mirror, state.waves.light(), state.levels.vectors, waves))
        image = replace(state, waves=waves.light(), levels=levels)
        if isinstance(image, State):
            self._register(replace(image, slopes=-image.slopes))
        else:
            self.states[point] = image

    def _hamiltonian(self, hamiltonians: Hamiltonians, point: Point) -> Hamiltonian:
        state = self.states.get(point)
        return hamiltonians.on(state.waves.light()) if state else hamiltonians.at(point)

    def _keep(self, hamiltonian: Hamiltonian, levels: Levels) -> State:
        waves = hamiltonian.waves
        errors = basis_errors(waves, levels.values, levels.vectors)
        vectors, spins = with_spins(waves, levels)
        return self._register(State(waves.light(), levels, hamiltonian.slopes(vectors), errors, spins))

    def _register(self, state: State) -> State:
        if (point := state.point) not in self._checked:
            insort(self._etas[point.nu, point.spin], point.eta)
        self.states[point] = self._checked[point] = state
        return state

    def _follow_point(self, hamiltonians: Hamiltonians, method: Method, index: int, count: int) -> np.ndarray:
        point = self.zone.points[index]
        hamiltonian, own = self._hamiltonian(hamiltonians, point), self.states.get(point)
        if not hamiltonian.waves.size:
            return np.empty(0)
        before = [self.states.get(other) for other in self.zone.points[max(index - 2, 0) : index][::-1]]
        near = [state for state in before if state and (state.point.nu, state.point.spin) == (point.nu, point.spin)]
        waves = hamiltonian.waves
        start = _extended(waves, own, near[:1], count) if own else _start(waves, near, count, hamiltonians)
        with self._solving(hamiltonian, point, method):
            found = rough_levels(hamiltonian, method, count, start)
        # Higher states that were not asked for this time stay, as a start for later.
        vectors = np.concatenate([found.vectors, own.levels.vectors[count:]]) if own else found.vectors
        self.states[point] = Solved(hamiltonian.waves.light(), replace(found, vectors=vectors))
        return found.values

    @contextmanager
    def _solving(self, hamiltonian: Hamiltonian, point: Point, method: Method) -> Iterator[None]:
        """Count the products of a solve, and name its point if it fails."""
        try:
            yield
        except ConvergenceError as error:
            nu, eta, _ = self.zone.label(point)
            raise ConvergenceError(
                f"the point η = {eta:.6g}, ν = {nu} did not converge to {method.tolerance:.3g}: {error}. "
                f"Raise solver.max_iterations or {method.key}, or try another solver.method."
            ) from None
        self.products += hamiltonian.products

    def _known_floor(self, hamiltonians: Hamiltonians, point: Point, neighbours: list[Solved], count: int) -> float:
        """The floor that follows from the neighbours' floors, if it is high enough to make a probe needless."""
        if not hamiltonians.only_kinetic_varies:
            return -np.inf
        floor = floor_from(neighbours, point.eta, count, self.zone.cell.structure.group.pitch, hamiltonians.deepest)
        # Folding and the density of states are only valid below the lowest floor of the sampled points. So those are
        # probed all the same, unless the proven floor is nearly as high as the probed ones.
        enough = self.zone.cell.size == 1 and floor > self._lowest_probed - FLOOR_LOSS
        return floor if enough or point not in self._sampled else -np.inf

    def _lacks(self, point: Point, count: int) -> bool:
        state = self._checked.get(point)
        return state is None or (len(state.levels.values) < count and state.levels.floor < np.inf)

    def _neighbours(self, point: Point, count: int) -> list[Solved]:
        """The nearest other checked states of the same ν, nearest first. If some have `count` levels, only those."""
        etas = self._etas[point.nu, point.spin]
        place = bisect(etas, point.eta)
        near = sorted(etas[max(place - NEIGHBOURS - 1, 0) : place + NEIGHBOURS], key=lambda eta: abs(eta - point.eta))
        # Along a wide tube's lines the samples may be too far apart to say anything of each other.
        reach = FARTHEST * self.zone.cell.structure.group.pitch / (2 * np.pi)
        states = [self.states[point._replace(eta=eta)] for eta in near if 0 < abs(eta - point.eta) < reach]
        return ([state for state in states if len(state.levels.values) >= count] or states)[:NEIGHBOURS]

    def _table(self) -> Table:
        world, points = self.pools.world, self.zone.points
        states = [self._checked[points[index]] for index in self.mine]
        most = int(world.max(max((len(state.slopes) for state in states), default=0)))
        table, floors = np.zeros((6, len(points), most)), np.zeros(len(points))
        if self.pools.pool.rank == 0:
            for index, state in zip(self.mine, states, strict=True):
                count = len(state.slopes)
                table[:, index, :count] = [state.levels.values, state.slopes, *state.errors, state.spins]
                table[0, index, count:], floors[index] = np.inf, state.levels.floor
        table = world.sum(table)
        return Table(table[0], table[1], table[2:5], world.sum(floors), table[5])


def _start(waves: Waves, known: list[Solved], count: int, hamiltonians: Hamiltonians) -> np.ndarray:
    """Starting vectors from other states. If more than T depends on η, the solver must sort them out with products."""
    if hamiltonians.only_kinetic_varies or not known:
        return start_from(waves, known, count)
    return np.concatenate([waves.adopt(other.waves, other.levels.vectors) for other in known[:2]])


def _extended(waves: Waves, own: Solved, near: list[Solved], count: int) -> np.ndarray:
    """A point's own vectors, and for the levels that it lacks those of its neighbours."""
    lacking = slice(len(own.levels.vectors), count)
    higher = [waves.adopt(other.waves, block) for other in near if len(block := other.levels.vectors[lacking])]
    return np.concatenate([own.levels.vectors[:count], *higher])


def point_costs(points: list[Point]) -> np.ndarray:
    """The first point of each ν has no neighbour to start from, and costs more."""
    lines = np.array([(point.nu, point.spin) for point in points])
    return np.where(np.diff(lines, axis=0, prepend=-1).any(axis=1), 2.0, 1.0)
