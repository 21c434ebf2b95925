"""Fast transforms between coefficients and the grid: GEMMs in r, a transpose, FFTs in the angles.

Values on the grid are those of the periodic part φ = exp(2πi(ηθ₁ + νθ₂)) ψ, on this rank's slab of radial nodes.
Every method is collective over the pool, and must equal its twin in `direct.py`.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from helices_mpi.basis.grid import Grid
from helices_mpi.basis.rows import Padding
from helices_mpi.basis.waves import Waves
from helices_mpi.basis.workspace import Buffers, Chunk, Workspace


class Multiplier:
    """A real field on a slab, as the fast product wants it: with the quadrature weights, once for each part of φ."""

    def __init__(self, slab: Grid, field: np.ndarray) -> None:
        self._weights = (slab.weights / slab.surface)[:, None, None]
        self.doubled = np.repeat(field * self._weights, 2, axis=-1)

    @property
    def field(self) -> np.ndarray:
        """The field itself."""
        return self.doubled[..., ::2] / self._weights


class Transform(Protocol):
    """Coefficients are (bands, this rank's waves); values are (bands, slab nodes, n₁, n₂)."""

    waves: Waves

    def to_grid(self, coefficients: np.ndarray, derivative: bool = False) -> np.ndarray:
        """φ, or ∂φ/∂r."""

    def from_grid(self, values: np.ndarray, derivative: bool = False) -> np.ndarray:
        """The overlaps of the waves, or of their radial derivatives, with these values, by the grid's quadrature."""

    def multiply(self, multiplier: Multiplier, coefficients: np.ndarray) -> np.ndarray:
        """The coefficients of field·φ."""

    def density(self, coefficients: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Σ weight·|φ|², for weights ≥ 0."""


class FastTransform:
    """The `Transform` of one point."""

    def __init__(self, workspace: Workspace, waves: Waves) -> None:
        self.workspace, self.waves = workspace, waves
        self.padding = Padding(waves)
        self._stacks = workspace.radial_stacks(self.padding)
        self._norm = waves.grid.surface**-0.5
        self._stages: dict[int, _RadialStage] = {}

    def to_grid(self, coefficients: np.ndarray, derivative: bool = False) -> np.ndarray:
        stacks = self.workspace.radial_stacks(self.padding, True) if derivative else self._stacks
        values = np.empty((len(coefficients), *self.workspace.slab.shape), dtype=complex)
        for bands, stage in self._blocks(len(coefficients)):
            for chunk in self._to_values(stage, stacks, coefficients[bands]):
                np.multiply(chunk.values, self._norm, out=values[bands, chunk.nodes])
        return values

    def from_grid(self, values: np.ndarray, derivative: bool = False) -> np.ndarray:
        stacks = self.workspace.radial_stacks(self.padding, True) if derivative else self._stacks
        weights = self.workspace.slab.weights[:, None, None] * self._norm
        result = np.empty((len(values), len(self.waves)), dtype=complex)
        for bands, stage in self._blocks(len(values)):
            for chunk in stage.buffers.chunks:
                np.multiply(values[bands, chunk.nodes], weights[chunk.nodes], out=chunk.values)
                _to_modes(chunk, stage.buffers)
            self._to_coefficients(stage, stacks, result[bands])
        return result

    def multiply(self, multiplier: Multiplier, coefficients: np.ndarray) -> np.ndarray:
        result = np.empty(coefficients.shape, dtype=complex)
        for bands, stage in self._blocks(len(coefficients)):
            for chunk in self._to_values(stage, self._stacks, coefficients[bands]):
                parts = chunk.values.view(float)
                parts *= multiplier.doubled[chunk.nodes]
                _to_modes(chunk, stage.buffers)
            self._to_coefficients(stage, self._stacks, result[bands])
        return result

    def density(self, coefficients: np.ndarray, weights: np.ndarray) -> np.ndarray:
        nodes, n1, n2 = self.workspace.slab.shape
        squares = np.zeros((nodes, n1, 2 * n2))
        for bands, stage in self._blocks(len(coefficients)):
            scaled = coefficients[bands] * (self._norm * np.sqrt(weights[bands, None]))
            for chunk in self._to_values(stage, self._stacks, scaled):
                parts = chunk.values.view(float)
                squares[chunk.nodes] += np.einsum("brij,brij->rij", parts, parts)
        return squares[..., ::2] + squares[..., 1::2]

    def bare_product(self, bands: int) -> Callable[[], None]:
        """The GEMMs and FFTs of `multiply` on one rank and nothing else, for benchmarks to time it against."""

        def run() -> None:
            for _, stage in self._blocks(bands):
                stage.expand(self._stacks)
                for chunk in stage.buffers.chunks:
                    chunk.to_values.execute()
                    chunk.to_modes.execute()
                stage.project(self._stacks)

        return run

    def _blocks(self, count: int) -> Iterator[tuple[slice, "_RadialStage"]]:
        for start in range(0, count, self.workspace.block):
            bands = min(self.workspace.block, count - start)
            if bands not in self._stages:
                self._stages[bands] = _RadialStage(self.workspace, self.padding, bands)
            yield slice(start, start + bands), self._stages[bands]

    def _to_values(self, stage: "_RadialStage", stacks: list[np.ndarray], coefficients: np.ndarray) -> Iterator[Chunk]:
        """Yield each chunk with its values filled in, short of the factor `_norm`."""
        buffers = stage.buffers
        stage.source.reshape(-1)[stage.places] = coefficients
        stage.expand(stacks)
        if self.waves.team.size > 1:
            self.workspace.transpose.to_slabs(buffers.cells)
        for chunk in buffers.chunks:
            if chunk.arrival is not None:
                buffers.cells.take(chunk.arrival, axis=0, out=chunk.modes, mode="clip")
            chunk.to_values.execute()
            yield chunk

    def _to_coefficients(self, stage: "_RadialStage", stacks: list[np.ndarray], out: np.ndarray) -> None:
        if self.waves.team.size > 1:
            self.workspace.transpose.to_rows(stage.buffers.cells)
        stage.project(stacks)
        stage.target.take(stage.places, out=out, mode="clip")


def _to_modes(chunk: Chunk, buffers: Buffers) -> None:
    chunk.to_modes.execute()
    if chunk.arrival is not None:
        cell = f"V{chunk.modes.strides[0]}"  # numpy places whole cells twice as fast as it does their values
        buffers.cells.view(cell).put(chunk.arrival, chunk.modes.view(cell), mode="clip")


class _RadialStage:
    """The GEMMs between padded coefficients and the layout by rows, for one number of bands.

    They write straight into the array that the FFTs, or the exchange, read. The padding of `source` stays zero.
    """

    def __init__(self, workspace: Workspace, padding: Padding, bands: int) -> None:
        self.buffers = workspace.buffers(bands)
        self.source, self.target = np.zeros((2, padding.cells, bands), dtype=complex)
        self.places = padding.places * bands + np.arange(bands)[:, None]
        by_rows = workspace.transpose.by_rows(self.buffers.cells.view(float)).transpose(1, 0, 2)
        self._nodes = [by_rows[run.rows] for run in padding.runs]
        self._sources, self._targets = padding.views(self.source), padding.views(self.target)

    def expand(self, stacks: list[np.ndarray]) -> None:
        for stack, source, nodes in zip(stacks, self._sources, self._nodes, strict=True):
            np.matmul(stack, source, out=nodes)

    def project(self, stacks: list[np.ndarray]) -> None:
        for stack, nodes, target in zip(stacks, self._nodes, self._targets, strict=True):
            np.matmul(stack.transpose(0, 2, 1), nodes, out=target)
