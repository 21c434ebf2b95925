"""Small UPF and psp8 files of one made-up atom, whose functions are known in closed form."""

import numpy as np
from scipy.special import erf

CHARGE = 4.0
STRENGTHS = {0: (3.0, -0.5), 1: (1.25,)}
LINEAR = np.arange(600) * 0.01
LOGARITHMIC = 1e-4 * np.exp(0.0125 * np.arange(1100))


def local(r):
    return -CHARGE * erf((r + 1e-30) / 0.6) / (r + 1e-30) - 2 * np.exp(-4 * r**2)


def beta(l, index, r):
    """r·β(r)."""
    return 4 * r ** (l + 1 + 2 * index) * np.exp(-3 * r**2)


def core(r):
    return 0.3 * np.exp(-2 * r**2)


def valence(r):
    return CHARGE * np.exp(-(r**2) / 2) / (2 * np.pi) ** 1.5


def upf(r=LINEAR, coupling=0.0, **header):
    def array(tag, values, attributes=""):
        rows = "\n".join(" ".join(f"{x:.12E}" for x in values[i : i + 4]) for i in range(0, len(values), 4))
        return f'<{tag} type="real" size="{len(values)}" {attributes}>\n{rows}\n</{tag}>\n'

    channels = [(l, index) for l, strengths in STRENGTHS.items() for index in range(len(strengths))]
    matrix = np.diag([STRENGTHS[l][index] for l, index in channels])
    matrix[0, 1] = matrix[1, 0] = coupling
    header = {
        "element": "C ",
        "pseudo_type": "NC",
        "core_correction": "T",
        "functional": "PBE",
        "z_valence": f" {CHARGE}",
        "number_of_proj": "3",
    } | header
    attributes = "\n".join(f'{key}="{value}"' for key, value in header.items())
    betas = (
        array(f"PP_BETA.{i + 1}", beta(*pair, r), f'angular_momentum="{pair[0]}"') for i, pair in enumerate(channels)
    )
    return (
        f'<UPF version="2.0.1">\n<PP_INFO>\n&input rc < 2 /\n</PP_INFO>\n<PP_HEADER\n{attributes}/>\n'
        f"<PP_MESH>\n{array('PP_R', r)}{array('PP_RAB', np.gradient(r))}</PP_MESH>\n{array('PP_NLCC', core(r))}"
        f"{array('PP_LOCAL', 2 * local(r))}<PP_NONLOCAL>\n{''.join(betas)}{array('PP_DIJ', 2 * matrix.ravel())}"
        f"</PP_NONLOCAL>\n{array('PP_RHOATOM', 4 * np.pi * r**2 * valence(r))}</UPF>\n"
    )


def psp8(extension=1, code=8, functional=11):
    r = LINEAR

    def table(*columns):
        rows = np.transpose([r, *columns])
        return "".join(
            f"{i} " + " ".join(f"{x:.12E}".replace("E", "D") for x in row) + "\n" for i, row in enumerate(rows, 1)
        )

    text = (
        f"C made up\n6.0 {CHARGE} 170503 zatom,zion,pspd\n{code} {functional} 1 4 {len(r)} 0 pspcod,pspxc,lmax,lloc\n"
        f"5.99 4.0 0.0 rchrg fchrg qchrg\n2 1 0 0 0 nproj\n{extension} 1 extension_switch\n"
    )
    for l, strengths in STRENGTHS.items():
        text += f"{l} {' '.join(map(str, strengths))}\n" + table(*(beta(l, i, r) for i in range(len(strengths))))
    text += "4\n" + table(local(r)) + table(4 * np.pi * core(r), *[0 * r] * 4)
    return text + (table(4 * np.pi * valence(r), 0 * r, 0 * r) if extension else "") + "<INPUT>\n# text\n</INPUT>\n"
