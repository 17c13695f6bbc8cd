"""Errors that are the user's to fix, and so are shown without a traceback."""

import sys
from types import FrameType


class InputError(Exception):
    """A file, value or option cannot be used. The message names the place and the cause."""


class DeviceError(InputError):
    """A back end is missing, or refused an allocation, a compilation or a launch."""


class NoDevice(DeviceError):
    """This machine has no such device, or no driver for one."""


class MissingPackage(DeviceError):
    """A binding or a compiler is not installed."""


class FormError(InputError):
    """An ill-formed expression, form or kernel, located at the line that wrote it."""

    def __init__(self, cause: str, place: str | None = None) -> None:
        super().__init__(f"{place or calling_line()}: {cause}")


def calling_line(*modules: str) -> str:
    """The innermost file and line on the stack that is neither the generator's own nor in one of these modules."""
    frame: FrameType = sys._getframe(1)
    while frame.f_back and (
        (name := frame.f_globals.get("__name__", "")).partition(".")[0] == "slimgen" or name in modules
    ):
        frame = frame.f_back
    return f"{frame.f_code.co_filename}, line {frame.f_lineno}"
