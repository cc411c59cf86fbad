"""Receiving uploaded files straight onto the hub's disk."""

import shutil
from contextlib import ExitStack
from pathlib import Path
from typing import IO
from wsgiref.types import WSGIEnvironment

from werkzeug.exceptions import RequestEntityTooLarge
from werkzeug.wrappers import Request

from crate_server.config.sizes import format_size
from crate_server.hub import Hub, layout
from crate_server.storage.safe_names import portable_planner
from crate_server.storage.scratch import scratch_folder
from crate_server.webcontent.paths import path_of_name

MAX_UPLOAD_BYTES = 50 * 10**9
_ROOM_FOR_FIELDS = 2**20


class UploadRequest(Request):
    """A request whose files are written, as they arrive, to a scratch folder that lasts until `cleanup` is closed."""

    def __init__(self, environ: WSGIEnvironment, hub: Hub) -> None:
        super().__init__(environ)
        self.max_content_length = MAX_UPLOAD_BYTES + _ROOM_FOR_FIELDS
        self.cleanup = ExitStack()
        self.paths: list[Path] = []
        self._hub = hub
        self._planner = portable_planner()

    def check_size(self) -> None:
        """Before any of it is read."""
        size = self.content_length or 0
        if size > MAX_UPLOAD_BYTES + _ROOM_FOR_FIELDS:
            limit = format_size(MAX_UPLOAD_BYTES)
            raise RequestEntityTooLarge(f"An upload can have up to {limit}; import this with `crate hub import`.")
        self._hub.create()
        if size > (free := shutil.disk_usage(self._hub.folder).free):
            raise RequestEntityTooLarge(f"The hub's disk has only {format_size(free)} free, so nothing was stored.")

    def _get_file_stream(
        self,
        total_content_length: int | None,
        content_type: str | None,
        filename: str | None = None,
        content_length: int | None = None,
    ) -> IO[bytes]:
        folder = self.paths[0].parent if self.paths else self._new_folder()
        name = (filename or "").replace("\\", "/").rpartition("/")[2].encode(errors="replace") or b"upload"
        self.paths.append(folder / self._planner.assign(path_of_name(name)))
        return self.cleanup.enter_context(self.paths[-1].open("x+b"))

    def _new_folder(self) -> Path:
        (work := self._hub.folder / layout.WORK).mkdir(exist_ok=True)
        (folder := self.cleanup.enter_context(scratch_folder(work)) / "upload").mkdir()
        return folder
