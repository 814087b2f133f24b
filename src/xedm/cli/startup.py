"""Importing Snakemake quickly: its import is most of a dry run."""

import gc
import importlib
import sys
from types import ModuleType
from typing import Any

# Snakemake imports every executor plugin, and this part of Slurm's imports pandas for a report
# that is rarely asked for.
_SELDOM_USED = "snakemake_executor_plugin_slurm.efficiency_report"


class _LoadedOnUse(ModuleType):
    def create_efficiency_report(self, *arguments: Any, **options: Any) -> Any:
        return self._real().create_efficiency_report(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._real(), name)

    def _real(self) -> ModuleType:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return importlib.import_module(self.__name__)


def import_snakemake() -> None:
    if "snakemake.cli" in sys.modules:
        return
    sys.modules.setdefault(_SELDOM_USED, _LoadedOnUse(_SELDOM_USED))
    # Imports make many objects and no garbage, so looking for any is wasted, now and at exit.
    gc.disable()
    try:
        importlib.import_module("snakemake.cli")
    finally:
        gc.freeze()
        gc.enable()
