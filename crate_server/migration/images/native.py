"""The C libraries that Pillow is linked to. Its own interface to them loses bits, and holds whole images."""

import ctypes
from ctypes.util import find_library
from typing import Any

from PIL import _imaging

from crate_server.migration.conversion import ConversionError


class NativeLibrary:
    """A C library that has the function `required`: Pillow's, whose wheels bring their own, or else the system's."""

    def __init__(self, name: str, required: str, advice: str) -> None:
        # A symbol is also looked for in the libraries that an opened one depends on.
        library = ctypes.CDLL(_imaging.__file__)
        if not hasattr(library, required) and (path := find_library(name)):
            library = ctypes.CDLL(path)
        if not hasattr(library, required):
            raise ConversionError(f"the library lib{name} is missing or too old; install {advice}")
        self._library = library

    def function(self, name: str, result: Any, *arguments: Any) -> Any:
        function = self._library[name]
        function.restype = result
        function.argtypes = arguments
        return function
