"""What every `xedm run` does before it reads its arguments; the fork server does it once."""

import gc
import importlib

from xedm.cli.startup import import_snakemake
from xedm.config.model import Config, Settings

import_snakemake()
for module in ("commands", "xedm.cli.main", "xedm.cli.launch", "xedm.pipeline.rules"):
    importlib.import_module(module)
importlib.import_module("snakemake.cli").get_argument_parser()
Config(runs="runs.csv")
Settings()
gc.freeze()
