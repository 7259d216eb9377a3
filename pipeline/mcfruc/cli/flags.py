"""Options on the command line. They stay text, since the same parsers check flags and files."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from mcfruc.common.options import Option, Options, flag

Command = Callable[..., None]


def command_option(name: str, metavar: str, text: str) -> Any:
    """Define a flag that belongs to one command alone."""
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


def with_options(group: type[Options], *names: str) -> Callable[[Command], Command]:
    """Give a command these flags of a group, or all. Its last argument, `**given`, gets them."""

    def add(command: Command) -> Command:
        signature, options = inspect.signature(command), group.options()
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        added = [_parameter(name, options[name]) for name in names or options if options[name].help]
        command.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
        command.__annotations__ |= {parameter.name: parameter.annotation for parameter in added}
        return command

    return add


def _parameter(name: str, defined: Option) -> inspect.Parameter:
    """Make a parameter that is None unless its flag is given."""
    text = f"{defined.help} Default: {defined.default}." if defined.default else defined.help
    annotation: Any = Annotated[str | None, command_option(flag(name), defined.metavar, text)]
    if defined.is_switch:
        annotation = Annotated[bool | None, typer.Option(flag(name), help=text)]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


PathsArgument = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[PATH]...", help="Videos or folders. Default: data/."),
]
FolderArgument = Annotated[
    Path,
    typer.Argument(
        metavar="DIR",
        help="The results folder of a run, or its experiment file.",
        show_default=False,
    ),
]
