"""Faster non-bonded forces for OpenMM's CPU platform.

    import pme_openmm
    pme_openmm.enable()

Contexts that are created afterwards compute with the pme engine: each `NonbondedForce` with PME, Ewald or LJPME, and
each `CustomNonbondedForce` with a cutoff. Importing changes nothing.
"""

import ctypes
import functools
import importlib.util
import inspect
import traceback
import warnings
from pathlib import Path

import openmm

__all__ = ["FallbackWarning", "disable", "enable"]


class FallbackWarning(UserWarning):
    """A non-bonded force runs on OpenMM's own kernel. If a filter makes this an error, it is an `OpenMMException`."""


def enable(*, tol: float | None = None) -> None:
    """Makes later contexts on the CPU platform use pme.

    `tol` is the relative error of the forces, from 1e-12 to 1e-2. By default it follows from the
    `ewaldErrorTolerance` of a `NonbondedForce`, such that the error is no larger than OpenMM's own, and is 1e-4 for a
    `CustomNonbondedForce`.
    """
    if tol is not None and not 1e-12 <= tol <= 1e-2:
        raise ValueError(f"tol is {tol}, outside the range from 1e-12 to 1e-2")
    _plugin().pme_openmm_enable(ctypes.c_double(tol or 0.0), _warn)


def disable() -> None:
    """Makes later contexts use OpenMM's own kernel again. Existing ones keep theirs until they are reinitialized."""
    if _plugin.cache_info().currsize:
        _plugin().pme_openmm_disable()


def _warn_of_fallback(message: bytes) -> bool:
    """Returns whether the warning is an error, since no exception can leave a callback."""
    modules = [str(frame.f_globals.get("__name__")) for frame, _ in traceback.walk_stack(inspect.currentframe())]
    # The systems that Modeller builds for itself are not the user's to change.
    if "openmm.app.modeller" in modules:
        return False
    users = (level for level, name in enumerate(modules, 1) if name.split(".")[0] not in ("openmm", __name__))
    try:
        warnings.warn(message.decode(errors="replace"), FallbackWarning, stacklevel=next(users, 1))
    except FallbackWarning:
        return True
    return False


_warn = ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.c_char_p)(_warn_of_fallback)


@functools.cache
def _plugin() -> ctypes.CDLL:
    """Loads the library only once it is known to fit, since OpenMM's kernel interface changes between versions."""
    spec = importlib.util.find_spec("._plugin", __name__)
    if spec is None or spec.origin is None:
        raise ImportError(f"{Path(__file__).parent} holds only the source of pme_openmm; install it with pip")
    built_for = Path(spec.origin).with_name("openmm_version.txt").read_text()
    if built_for != openmm.version.full_version:
        raise ImportError(
            f"pme_openmm was built for OpenMM {built_for}, but this is OpenMM {openmm.version.full_version}. "
            "Install it again with: pip install --force-reinstall --no-deps --no-cache-dir <its folder or URL>"
        )
    platforms = [openmm.Platform.getPlatform(index).getName() for index in range(openmm.Platform.getNumPlatforms())]
    if "CPU" not in platforms:
        raise ImportError(f"pme_openmm needs OpenMM's CPU platform, but there are only {', '.join(platforms)}")
    return ctypes.CDLL(spec.origin)
