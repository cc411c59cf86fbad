"""Checking a package against its profile and its own digests."""

from crate_server.hub.validation.package_check import validate, validate_and_record
from crate_server.hub.validation.result import Problem, Validation

__all__ = ["Problem", "Validation", "validate", "validate_and_record"]
