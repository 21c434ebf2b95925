"""The `[potentials]` section: a potential for each species of the structure."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from helices_mpi.errors import InputError
from helices_mpi.io.input_missing import check_files_exist
from helices_mpi.io.input_remarks import Remarks
from helices_mpi.potentials.builtin import built_in, choices_for
from helices_mpi.potentials.spherical import SphericalPotential
from helices_mpi.text import naming


def resolve_potentials(
    section: Mapping[str, Any], species: Iterable[str], folder: Path, unit: float, remarks: Remarks
) -> dict[str, Any]:
    """The entry of each species, under the structure's spelling of its name, in bohr and with an absolute path."""
    unused = {name.lower(): name for name in section}
    resolved = {}
    for name in dict.fromkeys(species):
        if name.lower() not in unused:
            given = f" (there are only {', '.join(section)})" if section else ""
            raise InputError(f"potentials.{name} is missing{given}. Under [potentials], set it to {choices_for(name)}.")
        resolved[name] = _resolved(section[unused.pop(name.lower())], folder, unit)
    remarks.notes.extend(f"potentials.{name} is not used: no atom is of that species." for name in unused.values())
    return resolved


def load_potentials(resolved: Mapping[str, Any], remarks: Remarks) -> dict[str, SphericalPotential]:
    check_files_exist({name: Path(entry["file"]) for name, entry in resolved.items() if not isinstance(entry, str)})
    potentials = {}
    for species, entry in resolved.items():
        with naming(f"potentials.{species}"):
            potentials[species] = built_in(entry, species) if isinstance(entry, str) else _from_file(entry, remarks)
    return potentials


def located(name: str, folder: Path) -> Path:
    """The absolute path of a file that an input names."""
    return Path(os.path.realpath(folder / os.path.expanduser(name)))


def _resolved(entry: str | dict[str, Any], folder: Path, unit: float) -> str | dict[str, Any]:
    if isinstance(entry, str):
        return entry
    reach = {"reach": entry["reach"] * unit} if "reach" in entry else {}
    return entry | {"file": str(located(entry["file"], folder))} | reach


def _from_file(entry: Mapping[str, Any], remarks: Remarks) -> SphericalPotential:
    from helices_mpi.potentials.tables import read_table

    if "electrons" not in entry:
        raise InputError(
            'a table does not say how many electrons an atom brings. Write { file = "...", electrons = n }.'
        )
    potential, warnings = read_table(Path(entry["file"]), entry["electrons"], entry.get("reach"))
    remarks.warnings.extend(warnings)
    return potential
