"""Passive model order reduction at scale."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

__version__ = "0.1.0"

__all__ = [
    "InfeasibleError",
    "InputError",
    "MatrixFreeSystem",
    "PassivemorError",
    "Result",
    "ShrunkDesign",
    "System",
    "check_passivity",
    "check_subspace",
    "from_control",
    "from_pymor",
    "gallery",
    "iterate",
    "kyp_matrix",
    "load",
    "margin",
    "maximal_certificate",
    "minimal_certificate",
    "most_robust_realization",
    "passivity_radius",
    "port_hamiltonian",
    "project",
    "project_subspace",
    "reduce",
    "save",
    "shrink",
    "spectral_zeros",
    "to_control",
    "to_pymor",
    "to_skrf",
]

# A name is imported when it is first used, so that a command pays only for what it needs.
_MODULES = {
    "api": ("iterate", "reduce"),
    "eigensolver.spectrum": ("spectral_zeros",),
    "errors": ("InfeasibleError", "InputError", "PassivemorError"),
    "formats.loading": ("load",),
    "formats.saving": ("save",),
    "interop.control_models": ("from_control", "to_control"),
    "interop.pymor_models": ("from_pymor", "to_pymor"),
    "interop.skrf_networks": ("to_skrf",),
    "parasitics.design": ("ShrunkDesign",),
    "parasitics.shrink": ("shrink",),
    "passivity.kyp": ("kyp_matrix", "passivity_radius"),
    "passivity.riccati": ("maximal_certificate", "minimal_certificate"),
    "passivity.normalized_form": ("most_robust_realization", "port_hamiltonian"),
    "passivity.verdict": ("check_passivity",),
    "reduction.interpolation.projection": ("check_subspace", "project", "project_subspace"),
    "reduction.large_margin": ("margin",),
    "result": ("Result",),
    "systems.descriptor": ("System",),
    "systems.matrix_free": ("MatrixFreeSystem",),
}

if TYPE_CHECKING:
    from passivemor import gallery
    from passivemor.api import iterate, reduce
    from passivemor.eigensolver.spectrum import spectral_zeros
    from passivemor.errors import InfeasibleError, InputError, PassivemorError
    from passivemor.formats.loading import load
    from passivemor.formats.saving import save
    from passivemor.interop.control_models import from_control, to_control
    from passivemor.interop.pymor_models import from_pymor, to_pymor
    from passivemor.interop.skrf_networks import to_skrf
    from passivemor.parasitics.design import ShrunkDesign
    from passivemor.parasitics.shrink import shrink
    from passivemor.passivity.kyp import kyp_matrix, passivity_radius
    from passivemor.passivity.normalized_form import most_robust_realization, port_hamiltonian
    from passivemor.passivity.riccati import maximal_certificate, minimal_certificate
    from passivemor.passivity.verdict import check_passivity
    from passivemor.reduction.interpolation.projection import check_subspace, project, project_subspace
    from passivemor.reduction.large_margin import margin
    from passivemor.result import Result
    from passivemor.systems.descriptor import System
    from passivemor.systems.matrix_free import MatrixFreeSystem
else:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return globals().setdefault(name, getattr(import_module(f"{__name__}.{module}"), name))
        if name.isidentifier() and not name.startswith("_") and find_spec(f"{__name__}.{name}"):
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
