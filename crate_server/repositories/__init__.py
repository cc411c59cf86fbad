"""Moving packages to and from the repositories that hub.toml names."""

from crate_server.repositories.interface import NoSuchItemError, Repository
from crate_server.repositories.registry import folder_repository, open_repository
from crate_server.repositories.results import PartlyPushedError, Pushed
from crate_server.repositories.transfer import pull, push

__all__ = [
    "NoSuchItemError",
    "PartlyPushedError",
    "Pushed",
    "Repository",
    "folder_repository",
    "open_repository",
    "pull",
    "push",
]
