"""From a name in hub.toml to a repository."""

import logging
import os
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from urllib.parse import urlsplit

from crate_server.config.user_files import suggestion
from crate_server.errors import UsageError
from crate_server.hub import Hub
from crate_server.repositories.folder import FolderRepository
from crate_server.repositories.interface import Repository
from crate_server.repositories.settings import RepositorySettings, repository_settings, store_state_dir
from crate_server.webcontent.http import is_loopback

# By type, and for SWORD by format. They load on use, because most need an HTTP client.
_CLASSES = {
    "folder": "folder:FolderRepository",
    "commands": "commands:CommandRepository",
    "lrcrud": "lrcrud_client:LrcrudRepository",
    "fedora": "fedora:FedoraRepository",
    "dspace-mets": "sword_dspace:DSpaceRepository",
    "eprints": "sword_eprints:EPrintsRepository",
}


log = logging.getLogger(__name__)


def open_repository(hub: Hub, name: str, *, max_size: int | None = None) -> Repository:
    """Checks its settings, and contacts nothing. `max_size` overrides the setting."""
    tables = hub.settings.repositories
    if name not in tables:
        cure = suggestion(name, tables) if tables else f"add a [repositories.{name}] table to it."
        raise UsageError(f"{hub.folder / 'hub.toml'} names no repository {name!r}; {cure}")
    settings = repository_settings(name, tables[name], hub.folder)
    if max_size is not None:
        settings = replace(settings, max_size=max_size)
    url = urlsplit(settings.url)
    if (settings.type == "lrcrud" or settings.user) and url.scheme == "http" and not is_loopback(url.hostname or ""):
        log.warning("The secret of %s travels unencrypted; use an https address if it has one.", name)
    module, _, class_name = _CLASSES[settings.format if settings.type == "sword" else settings.type].partition(":")
    repository: Repository = getattr(import_module(f"{__package__}.{module}"), class_name)(settings)
    return repository


def folder_repository(folder: str | os.PathLike[str], *, max_size: int | None = None) -> Repository:
    """A store that no hub names."""
    store = Path(os.path.abspath(folder))
    return FolderRepository(RepositorySettings(store.name, store, store_state_dir(store), max_size=max_size))
