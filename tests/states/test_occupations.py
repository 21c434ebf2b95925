"""The Fermi level against closed forms, and against the count of electrons."""

import numpy as np
import pytest

from helices_mpi.states.occupations import fill


@pytest.mark.parametrize("kt", [1e-11, 1e-6, 1e-3, 1e-2])
def test_in_a_wide_gap_the_fermi_level_balances_the_states_at_the_two_edges(kt):
    filling = fill(np.repeat([-0.9, -0.1], [3, 7]), 3, kt)
    assert filling.fermi_level == pytest.approx(-0.5 + kt / 2 * np.log(3 / 7), abs=1e-14)


def test_any_levels_hold_their_electrons_and_have_the_entropy_of_their_occupations():
    random = np.random.default_rng(5)
    for trial in range(200):
        levels, kt = random.normal(size=40).round(trial % 5) * 10 ** random.uniform(-3, 0), 10 ** random.uniform(-5, 0)
        count = random.integers(1, 40) if trial % 2 else random.uniform(0.01, 39.99)
        filling = fill(levels, count, kt)
        shares = np.concatenate([filling.occupations, 1 - filling.occupations])
        assert filling.occupations.sum() == pytest.approx(count, abs=1e-9)
        assert filling.entropy == pytest.approx(-shares[shares > 0] @ np.log(shares[shares > 0]), abs=1e-12)
