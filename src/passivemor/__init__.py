"""Passive model order reduction at scale."""

from passivemor import gallery
from passivemor.api import iterate, reduce
from passivemor.errors import InfeasibleError, InputError, PassivemorError
from passivemor.formats.loading import load
from passivemor.formats.saving import save
from passivemor.interop.control_models import from_control, to_control
from passivemor.interop.pymor_models import from_pymor, to_pymor
from passivemor.interop.skrf_networks import to_skrf
from passivemor.passivity.certificates import kyp_matrix, maximal_certificate, minimal_certificate, passivity_radius
from passivemor.passivity.realization import most_robust_realization, port_hamiltonian
from passivemor.passivity.robustness import check_subspace
from passivemor.passivity.verdict import check_passivity
from passivemor.reduction.margin import margin
from passivemor.reduction.projection import project, project_subspace
from passivemor.reduction.zeros.spectrum import spectral_zeros
from passivemor.result import Result
from passivemor.systems.descriptor import System
from passivemor.systems.matrix_free import MatrixFreeSystem

__version__ = "0.1.0"

__all__ = [
    "MatrixFreeSystem",
    "Result",
    "iterate",
    "reduce",
    "InfeasibleError",
    "InputError",
    "PassivemorError",
    "System",
    "load",
    "save",
    "gallery",
    "from_control",
    "to_control",
    "from_pymor",
    "to_pymor",
    "to_skrf",
    "kyp_matrix",
    "maximal_certificate",
    "minimal_certificate",
    "passivity_radius",
    "most_robust_realization",
    "port_hamiltonian",
    "check_subspace",
    "check_passivity",
    "margin",
    "project",
    "project_subspace",
    "spectral_zeros",
]
