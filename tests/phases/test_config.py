import pytest
from pydantic import ValidationError

from xedm.config.phases import Blocks, Phase, Species

VETO = {"run": "7", "start_s": 1, "stop_s": 2, "reason": "door"}


@pytest.mark.parametrize(
    ("section", "settings", "message"),
    [
        (Species, {"reference": "Xe"}, "different names"),
        (Species, {"gamma_ratio": 1}, "differ from 1"),
        (Blocks, {"mains_hz": 0}, "greater than 0"),
        (Phase, {"vetoes": [{**VETO, "stop_s": 1}]}, "later than start_s"),
        (Phase, {"vetoes": [{**VETO, "run": 1.10}]}, "in quotes"),
    ],
)
def test_refusals(section, settings, message):
    with pytest.raises(ValidationError, match=message):
        section(**settings)
