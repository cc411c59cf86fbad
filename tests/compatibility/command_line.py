"""Describing the commands, arguments and flags that the `crate` entry point offers."""

import json
import subprocess
import sys
from importlib.metadata import distribution
from unittest.mock import patch

import click


def describe_commands(folder):
    """In a process of its own, since the entry point sets up logging and the garbage collector."""
    return json.loads(subprocess.run([sys.executable, __file__], cwd=folder, stdout=subprocess.PIPE, check=True).stdout)


def _root_command():
    [point] = distribution("crate-server").entry_points.select(group="console_scripts", name="crate")
    with patch.object(click.Command, "main", autospec=True) as main:
        point.load()()
    return main.call_args.args[0]


def _walk(command, name, parent=None):
    context = click.Context(command, parent, name, **command.context_settings)
    parameters = {}
    required = []
    arguments = [parameter for parameter in command.params if isinstance(parameter, click.Argument)]
    for parameter in command.get_params(context):
        if parameter in arguments:
            spellings = [f"argument {arguments.index(parameter) + 1}"]
        else:
            spellings = [*parameter.opts, *parameter.secondary_opts]
        parameters |= dict.fromkeys(spellings, _describe_parameter(parameter))
        if parameter.required:
            required += spellings
    yield context.command_path, {"parameters": parameters, "must_pass": required}
    if isinstance(command, click.Group):
        for child in command.list_commands(context):
            yield from _walk(command.get_command(context, child), child, context)


def _describe_parameter(parameter):
    info = parameter.to_info_dict()
    if info.get("is_flag"):
        facts = {"values": 0, "default": bool(info["default"])}
    else:
        facts = {"values": parameter.nargs, "default": repr(info["default"])}
    if parameter.multiple:
        facts["repeats"] = True
    if parameter.envvar:
        facts["environment"] = [parameter.envvar] if isinstance(parameter.envvar, str) else list(parameter.envvar)
    if "choices" in info["type"]:
        facts["choices"] = list(info["type"]["choices"])
    return facts


if __name__ == "__main__":
    print(json.dumps(dict(_walk(_root_command(), "crate"))))
