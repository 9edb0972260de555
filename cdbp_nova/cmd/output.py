"""Where the commands write their results and their warnings."""

import argparse
import contextlib
import os
import sys
from collections.abc import Iterable

from cdbp_nova.model import InputError
from cdbp_nova.model.text import printable

STANDARD_OUTPUT = "-"


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"cdbp: warning: {printable(warning)}", file=sys.stderr)


def check_output(args: argparse.Namespace) -> None:
    inputs = (args.requests, args.hosts, args.owned, args.flavors, *args.config_file)
    check_writable(args.output, inputs)


def check_writable(output: str, inputs: Iterable[str | None]) -> None:
    """Fail before the work, not after it."""
    if output == STANDARD_OUTPUT:
        return
    if os.path.isdir(output):
        raise InputError("this is a folder", output)
    if not os.path.isdir(os.path.dirname(output) or "."):
        raise InputError("its folder does not exist", output)
    for path in filter(None, inputs):
        with contextlib.suppress(OSError):
            if os.path.samefile(path, output):
                raise InputError("this is an input, and would be overwritten", output)


def write_output(path: str, text: str) -> None:
    """In UTF-8, whatever the locale."""
    content = text.encode(errors="backslashreplace")
    if path == STANDARD_OUTPUT:
        sys.stdout.buffer.write(content)
        return
    try:
        with open(path, "wb") as file:
            file.write(content)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", path) from None
