"""The `report` section."""

from typing import Literal

from xedm.config.section import Section


class Report(Section):
    compare: tuple[Literal["gpf", "pc", "marginal", "physical"], ...] = ("gpf", "pc", "marginal")
    """Estimators to set side by side for each sub-run."""
