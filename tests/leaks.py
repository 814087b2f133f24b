"""Searching files for secret numbers, however they are stored."""

import re
import zlib
from contextlib import suppress

import numpy as np

from xedm import netcdf

_NUMBER = re.compile(rb"(?<![\w.])\d+\.\d+(?:[eE][-+]?\d+)?")
# Text is searched with any power of ten, so that a value in units of 1e-28 is found too. With
# fewer digits, or more tolerance, ordinary numbers would match by chance.
_DIGITS = 8
_TOLERANCE = {np.dtype(np.float64): 1e-9, np.dtype(np.float32): 1e-7}


def files_with(secrets, folder):
    sizes = np.abs(secrets).tolist()
    files = (path for path in folder.rglob("*") if path.is_file() and _holds(path, sizes))
    return sorted(path.relative_to(folder).as_posix() for path in files)


def _holds(path, secrets):
    content = path.read_bytes()
    if any(np.float64(secret).tobytes()[1:7] in content for secret in secrets):
        return True
    if path.suffix == ".nc":
        arrays = netcdf.read(path)
        stored = [item.values for item in arrays.variables.values()]
        if any(_in_values(values, secrets) for values in stored if values.dtype.kind == "f"):
            return True
        texts = [values.tolist() for values in stored if values.dtype.kind == "U"]
        content = repr([arrays.attrs, texts]).encode()
    if path.suffix == ".pdf":
        for stream in re.findall(rb"stream\n(.*?)\nendstream", content, re.DOTALL):
            with suppress(zlib.error):
                content += zlib.decompress(stream)
    return in_text(content, secrets)


def _in_values(values, secrets):
    sizes, tolerance = np.abs(values.astype(float)), _TOLERANCE[values.dtype]
    return any(np.any(abs(sizes - secret) < tolerance * secret) for secret in secrets)


def in_text(content, secrets):
    leading = {f"{abs(secret):.15e}".replace(".", "")[:_DIGITS].encode() for secret in secrets}
    # A rounded EDM counts where its exponent is right too.
    rounded = {float(f"{abs(s):.{n}e}") for s in secrets for n in range(3, 9) if abs(s) < 1e-15}
    for word in set(_NUMBER.findall(content)):
        digits = word.lower().split(b"e")[0].replace(b".", b"").lstrip(b"0")
        if digits[:_DIGITS] in leading or float(word) in rounded:
            return True
    return False
