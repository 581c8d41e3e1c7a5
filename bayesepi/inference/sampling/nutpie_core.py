"""nutpie's compiled core. This is the only file that deals with the differences between its versions.

The Python package around that core imports all of ArviZ, which takes several times as long as a small fit. So the core
is loaded by itself, under its usual name, where a later `import nutpie` finds it.
"""

import inspect
import sys
import threading
from collections.abc import Callable, Mapping
from importlib import machinery, util
from typing import Any

from bayesepi.util.progress import REFRESH

NAME = "nutpie._lib"
_lock = threading.Lock()


def nutpie_core() -> Any:
    with _lock:
        if NAME not in sys.modules:
            package = util.find_spec("nutpie")
            spec = package and machinery.PathFinder.find_spec(NAME, package.submodule_search_locations)
            if not (spec and spec.loader):
                raise ModuleNotFoundError("nutpie is not installed. Install bayesepi again.", name="nutpie")
            spec.loader.exec_module(module := util.module_from_spec(spec))
            sys.modules[NAME] = module
    return sys.modules[NAME]


def start_sampler(
    model: Any, options: Mapping[str, Any], low_rank: bool, seed: int, cores: int, tell: Callable[[int], None] | None
) -> Any:
    """Set the chains going in threads of their own. `tell` is given the number of draws so far, tuning included."""
    core = nutpie_core()
    settings = (core.PyNutsSettings.LowRank if low_rank else core.PyNutsSettings.Diag)(seed)
    for name, value in options.items():
        setattr(settings, name, value)
    rate, progress = int(1000 * REFRESH), core.ProgressType.none()
    if tell:
        template = "{{ total_finished_draws }}"
        progress = core.ProgressType.template_callback(rate, template, cores, lambda text: tell(int(text)))
    has_callback = "extra_callback" in inspect.signature(core.PySampler.from_pymc).parameters
    return core.PySampler.from_pymc(
        settings, cores, model, progress, *[None, rate] * has_callback, core.PyStorage.arrow()
    )
