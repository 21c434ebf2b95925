"""The potentials that an input can ask for by name."""

import re
from collections.abc import Callable, Mapping

from helices_mpi.errors import InputError
from helices_mpi.potentials import empirical
from helices_mpi.potentials.spherical import SphericalPotential

BUILT_IN: Mapping[str, Mapping[str, Callable[[], SphericalPotential]]] = {
    "mayer": {"C": empirical.mayer_carbon},
    "kurokawa": {"C": empirical.kurokawa_carbon, "H": empirical.kurokawa_hydrogen},
    "zunger": {"Si": empirical.zunger_silicon, "H": empirical.zunger_hydrogen},
}
"""For each name, the elements that it covers."""


def element_of(species: str) -> str:
    """The letters that a species' name starts with: C for `C`, `c2` and `C_Mayer`."""
    return re.split("[^A-Za-z]", species)[0].capitalize()


def built_in_names(species: str) -> list[str]:
    """The names of the built-in potentials that cover this species."""
    return [name for name, elements in BUILT_IN.items() if element_of(species) in elements]


def built_in(name: str, species: str) -> SphericalPotential:
    """The potential `name` for one species."""
    if name not in BUILT_IN:
        raise InputError(f'there is no built-in potential "{name}". Use one of {", ".join(BUILT_IN)}.')
    if name not in built_in_names(species):
        raise InputError(f'"{name}" is for {" and ".join(BUILT_IN[name])}, not {species}. Use {choices_for(species)}.')
    return BUILT_IN[name][element_of(species)]()


def choices_for(species: str) -> str:
    """What an input can give as this species' potential, for messages."""
    return " or ".join([*(f'"{name}"' for name in built_in_names(species)), '{ file = "...", electrons = n }'])
