"""Keep Pyomo from loading the parts of SciPy that no solve uses, which would double the start-up."""

import sys
import threading
from importlib import import_module
from types import ModuleType

_UNUSED = ("scipy.stats", "scipy.integrate", "scipy.spatial")


def import_pyomo_lightly() -> None:
    """Pyomo imports these as soon as it meets SciPy. Placeholders stand in for that moment only.

    SciPy loads a subpackage on first use, so Pyomo and the user still get the real ones.
    """
    if threading.active_count() > 1:
        # Another thread might import a placeholder.
        return
    placeholders = {name: ModuleType(name) for name in _UNUSED if name not in sys.modules}
    sys.modules.update(placeholders)
    try:
        import_module("pyomo.common.dependencies")
        import_module("scipy")
    finally:
        for name in placeholders:
            del sys.modules[name]
