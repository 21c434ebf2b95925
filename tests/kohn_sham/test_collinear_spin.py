"""Collinear spin: what must hold for any structure."""

import numpy as np
import pytest
from kohn_sham_inputs import chain, changed, hydrogen, placed, wire
from support import compute

from helices_mpi.errors import InputError
from helices_mpi.inputs.reader import settings_from
from helices_mpi.planning.plan import plan_for

EDGES = {"edges": True}


@pytest.fixture(scope="module")
def ferromagnet():
    return compute(hydrogen(kohn_sham={"moments": {"H": 1}}, sampling=EDGES, occupations={"temperature": 1000}))


def test_zero_moments_give_the_unpolarised_result():
    plain, spin = (compute(chain(kohn_sham=keys, sampling={"eta": 1})) for keys in ({}, {"moments": {"S": 0}}))
    assert spin.summary.total_energy == pytest.approx(plain.summary.total_energy, abs=1e-8)
    assert spin.summary.band_energy == pytest.approx(plain.summary.band_energy, abs=1e-4)
    assert spin.bands.eigenvalues == pytest.approx(np.repeat(plain.bands.eigenvalues, 2, axis=-1), abs=3e-5)
    assert spin.forces == pytest.approx(plain.forces, abs=2e-5)
    assert spin.summary.absolute_moment < 1e-3 and not spin.bands.spin.sum()
    assert (plain.electrons_per_level, spin.electrons_per_level) == (2, 1)
    assert plain.bands.spin is plain.moments is plain.density.magnetisation is plain.summary.magnetic_moment is None


def test_the_moments_of_the_levels_the_density_and_the_atoms_agree(ferromagnet):
    bands, density, moment = ferromagnet.bands, ferromagnet.density, ferromagnet.summary.magnetic_moment
    assert moment > 0.5
    assert np.sum(bands.spin * bands.occupations, axis=-1).mean() == pytest.approx(moment, abs=1e-8)
    assert np.sum(density.magnetisation * density.weights) == pytest.approx(moment, abs=1e-8)
    assert ferromagnet.moments == pytest.approx(np.array([[0, 0, moment]]), abs=1e-3)


def test_an_antiferromagnet_keeps_its_cell_and_has_the_same_gap_for_both_spins():
    result = compute(hydrogen(2, kohn_sham={"moments": [1, -1]}, sampling=EDGES))
    edges = result.edges
    assert result.work.cell_size == 1
    assert result.summary.magnetic_moment == pytest.approx(0, abs=1e-6) and result.summary.absolute_moment > 1
    assert result.moments[0, 2] == pytest.approx(-result.moments[1, 2], abs=1e-4) and result.moments[0, 2] > 0.5
    assert not edges.metal and not edges.half_metal and edges.gap > 0.05
    assert (edges.gap_up, edges.gap_down) == pytest.approx((edges.gap, edges.gap), abs=1e-4)


def test_the_smallest_cell_joins_only_atoms_with_equal_moments():
    def size(moments):
        return plan_for(settings_from(hydrogen(4, kohn_sham={"moments": moments}))).cell.size

    assert [size(moments) for moments in ([1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [0, -0.0, 0, 0])] == [
        4,
        2,
        1,
        4,
    ]


def test_a_cell_agrees_with_its_supercell_and_with_its_spins_turned_over(ferromagnet):
    keys = {"kohn_sham": {"moments": {"H": -1}}, "solver": {"smallest_cell": False}}
    large = compute(hydrogen(2, **keys, sampling=EDGES, occupations={"temperature": 1000}))
    assert large.summary.total_energy / 2 == pytest.approx(ferromagnet.summary.total_energy, abs=2e-6)
    assert large.moments[:, 2] == pytest.approx([-ferromagnet.moments[0, 2]] * 2, abs=1e-4)
    assert large.edges.gap == pytest.approx(ferromagnet.edges.gap, abs=1e-4)
    assert large.edges.gap_down == pytest.approx(ferromagnet.edges.gap_up, abs=1e-4)


def test_a_half_metal_is_called_one():
    """Each sulfur atom has a full p shell of spin up, and one electron for the three p bands of spin down."""
    structure = {"twist": 0.0, "pitch": 7.0, "cyclic_order": 3, "atoms": [["S", 0.0, 0.0, 0.0]]}
    keys = {"moments": {"S": 2}, "functional": "lda", "tolerance": 1e-7}
    document = chain(structure=structure, kohn_sham=keys, basis={"radius": 6.5}, sampling={"eta": 4, **EDGES})
    result = compute(changed(document, occupations={"temperature": 1000}, solver={"smallest_cell": False}))
    assert result.edges.metal and result.edges.half_metal and result.edges.gap == result.edges.gap_down == 0
    assert result.edges.vbm_up < result.summary.fermi_level < result.edges.cbm_up


def test_with_a_fixed_moment_the_forces_and_the_fermi_levels_are_slopes_of_the_energy(tmp_path):
    document = wire(tmp_path, kohn_sham={"total_moment": 0.8, "tolerance": 1e-10}, sampling={"eta": 1})
    result, step, more = compute(document), np.array([[0, 0, -1e-3], [6e-4, 0, 8e-4]]), 2e-3
    above, below = (
        compute(
            changed(
                placed(document, result.structure.positions + sign * step),
                kohn_sham={"total_moment": 0.8 + sign * more},
            )
        ).summary.total_energy
        for sign in (1, -1)
    )
    summary = result.summary
    work = -np.sum(result.structure.shares[:, None] * result.forces * step)
    field = (summary.fermi_level_up - summary.fermi_level_down) / 2
    assert summary.magnetic_moment == pytest.approx(0.8, abs=1e-8)
    assert min(abs(work), abs(field * more)) > 1e-6
    assert (above - below) / 2 == pytest.approx(work + field * more, abs=5e-9)


def test_a_spin_may_have_no_electrons():
    result = compute(hydrogen(kohn_sham={"total_moment": 1}, sampling=EDGES))
    assert result.summary.magnetic_moment == pytest.approx(1, abs=1e-8)
    assert not result.bands.occupations[result.bands.spin < 0].any()
    assert result.edges.gap_up > 0.1 and result.edges.gap_down == np.inf and result.edges.vbm_splitting is None
    assert any("One spin has no electrons" in warning for warning in result.warnings)


@pytest.mark.parametrize("keys", [{"total_moment": 0.5}, {"total_moment": 1, "functional": "lda"}])
def test_only_a_gga_with_an_empty_spin_warns_of_it(keys):
    assert not any("One spin has no" in warning for warning in compute(hydrogen(kohn_sham=keys)).warnings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"moments": {"S": 7}}, r"atom 2 \(S\) a moment of 7, but its potential has only 6"),
        ({"moments": [-4.5, 0]}, r"atom 1 \(Si\) a moment of -4.5"),
        ({"moments": {"Se": 1}}, "names Se, but no atom is of that species"),
        ({"moments": [1]}, r"lists 1 moment\(s\), but the domain has 2"),
        ({"moments": 1}, "Give moments by species"),
        ({"moments": {"S": "up"}}, "kohn_sham.moments.S"),
        ({"total_moment": 11}, "only 10 electrons"),
    ],
)
def test_impossible_moments_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        settings_from(chain(kohn_sham=keys))
