"""The reference of the command line, as Markdown that is made from the code."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

from typer.main import get_command

from flexeh_gym.cli import app
from flexeh_gym.leaderboard.names import markdown

_INTRODUCTION = """# The command line

This page is made from the code. `flexeh COMMAND --help` prints the same text. Bad input exits with
status 2, and a failed run with status 1. `flexeh --version` prints the version.
"""
_CODE = re.compile(r"(`[^`]+`|(?<![\w-])--[a-z][\w-]*)")


def _prose(text: str | None) -> str:
    """Help text as Markdown. Options become code, and all else stays plain text."""
    parts = _CODE.split(" ".join((text or "").split()))
    for place, part in enumerate(parts):
        if place % 2:
            parts[place] = f"`{part.strip('`')}`"
        elif part.strip():
            parts[place] = part.replace(part.strip(), markdown(part))
    return "".join(parts)


def _commands(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    """Each command that can be run, with its full name."""
    if not hasattr(command, "commands"):
        yield name, command
        return
    for word, inner in command.commands.items():
        if not inner.hidden:
            yield from _commands(f"{name} {word}", inner)


def _anchor(name: str) -> str:
    return name.replace(" ", "-")


def _parameter(command: str, parameter: Any) -> str:
    """An argument or option. It gets a heading, so that the search leads to it."""
    sentences = [_prose(parameter.help)]
    if parameter.param_type_name == "argument":
        title, anchor = f"`{parameter.metavar or parameter.name.upper()}`", parameter.name
    else:
        spellings = [*parameter.opts, *parameter.secondary_opts]
        title, anchor = ", ".join(f"`{word}`" for word in spellings), spellings[0].lstrip("-")
        if not parameter.is_flag:
            title += f" *{markdown(parameter.metavar or 'VALUE')}*"
        if parameter.secondary_opts and parameter.default is not None:
            default = parameter.opts[0] if parameter.default else parameter.secondary_opts[0]
            sentences.append(f"The default is `{default}`.")
        elif not parameter.is_flag and parameter.default not in (None, "", (), []):
            sentences.append(f"The default is `{parameter.default}`.")
    if parameter.required:
        sentences.append("It is required.")
    if parameter.param_type_name == "option":
        title += f" <small>in {command}</small>"
    return f"#### {title} {{#{_anchor(command)}-{anchor}}}\n\n{' '.join(sentences)}"


def command_reference() -> str:
    """The whole page: a table of the commands, and then each command with its options."""
    commands = dict(_commands("flexeh", get_command(app)))
    overview, sections = ["| Command | What it does |", "|---|---|"], []
    for name, command in commands.items():
        paragraphs = [_prose(text) for text in inspect.cleandoc(command.help).split("\n\n")]
        overview.append(f"| [`{name}`](#{_anchor(name)}) | {paragraphs[0]} |")
        context = command.context_class(command)
        usage = command.collect_usage_pieces(context)
        sections += [f"## {name}", *paragraphs, f"```text\n{' '.join([name, *usage])}\n```"]
        sections += [_parameter(name, each) for each in command.params if not each.hidden]
    return "\n\n".join([_INTRODUCTION, "\n".join(overview), *sections])
