"""Libraries that only some plugins need."""

import importlib.util

from spcflow.core.errors import InputError


def require(module: str, extra: str) -> None:
    """Raise an error that names the extra to install, unless `module` can be imported."""
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"the Python package '{module}' is not installed",
            cure=f"In spcflow's folder, run: pip install '.[{extra}]'",
        )
