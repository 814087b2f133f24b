"""Searching files for secret numbers, however they are stored."""

import re
import zlib
from contextlib import suppress

import numpy as np

from xedm import netcdf

_NUMBER = re.compile(rb"(?<![\w.])\d+\.\d+(?:[eE][-+]?\d+)?")
# Text is searched with any power of ten, so that a value in units of 1e-28 is found too. With
# fewer digits, or less tolerance, ordinary numbers would match by chance.
_LEAST_DIGITS = 9
_TOLERANCE = 1e-9


def files_with(secrets, folder):
    return sorted(
        path.relative_to(folder).as_posix()
        for path in folder.rglob("*")
        if path.is_file() and any(holds(path, abs(secret)) for secret in secrets)
    )


def holds(path, secret):
    content = path.read_bytes()
    if np.float64(secret).tobytes()[2:7] in content:
        return True
    if path.suffix == ".nc":
        arrays = netcdf.read(path)
        stored = [
            item.values for item in arrays.variables.values() if item.values.dtype.kind == "f"
        ]
        if any(_in_values(values, secret) for values in stored):
            return True
        content = repr(arrays.attrs).encode()
    if path.suffix == ".pdf":
        for stream in re.findall(rb"stream\n(.*?)\nendstream", content, re.DOTALL):
            with suppress(zlib.error):
                content += zlib.decompress(stream)
    return in_text(content, secret)


def _in_values(values, secret):
    tolerance = _TOLERANCE if values.dtype == np.float64 else 1e-7
    return bool(np.any(abs(abs(values.astype(float)) - secret) < tolerance * secret))


def in_text(content, secret):
    for word in set(_NUMBER.findall(content)):
        digits = word.lower().split(b"e")[0].replace(b".", b"").lstrip(b"0").decode()
        if len(digits) >= _LEAST_DIGITS:
            if (
                digits[: _LEAST_DIGITS - 1]
                == f"{secret:.15e}".replace(".", "")[: _LEAST_DIGITS - 1]
            ):
                return True
        # A rounded value counts where its exponent is right too.
        elif len(digits) >= 4 and float(word) == float(f"{secret:.{len(digits) - 1}e}") < 1e-15:
            return True
    return False
