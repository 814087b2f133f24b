"""Voltage patterns written as text. The config checks them, so numpy stays out."""

from xedm.errors import XedmError

PAPER_PATTERN = "0+--+-++--++-+--+0 0-++-+--++--+-++-0"

# The paper gives no figure, only that a ramp lasts a few blocks.
DEFAULT_RAMP_S = 10.0

_SIGNS = {"+": 1, "-": -1, "−": -1, "0": 0}
_NAMED = {"paper": (PAPER_PATTERN, 1), "-paper": (PAPER_PATTERN, -1)}


def polarities_of(pattern: str) -> list[int]:
    """Read "paper", its reverse "-paper", or one of +, - and 0 per segment, blanks aside."""
    text, sign = _NAMED.get(pattern.strip().casefold(), (pattern, 1))
    symbols = "".join(text.replace(",", " ").split())
    if not symbols or not set(symbols) <= set(_SIGNS):
        raise XedmError(
            f'{pattern!r} is no voltage pattern. Write "paper", "-paper", or one of +, - and 0 '
            'per segment, in quotes, as "0+--+".'
        )
    return [sign * _SIGNS[symbol] for symbol in symbols]
