"""The arguments and flags that commands share.

Flags stay text, since the same parsers check flags and experiment files.
"""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from mcfruc.common.options import Option, Options
from mcfruc.common.spelling import flag

Command = Callable[..., None]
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


def command_option(name: str, metavar: str, text: str) -> Any:
    """Define a flag that belongs to one command alone."""
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


def with_options(group: type[Options], *names: str) -> Callable[[Command], Command]:
    """Give a command the flags of a group that `names` lists, or all if it is empty.

    The command receives their values in its last argument, `**given`.
    """

    def add(command: Command) -> Command:
        signature = inspect.signature(command)
        options = group.options()
        declared = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        wanted = names or tuple(options)
        added = [_make_parameter(name, options[name]) for name in wanted if options[name].help]
        command.__signature__ = signature.replace(parameters=declared + added)  # type: ignore[attr-defined]
        command.__annotations__ |= {parameter.name: parameter.annotation for parameter in added}
        return command

    return add


def _make_parameter(name: str, option: Option) -> inspect.Parameter:
    """Make a parameter that is None unless its flag is given."""
    text = f"{option.help} Default: {option.default}." if option.default else option.help
    annotation: Any = Annotated[str | None, command_option(flag(name), option.metavar, text)]
    if option.is_switch:
        spellings = [flag(name)]
        if option.alias:
            spellings.append(flag(option.alias))
        annotation = Annotated[bool | None, typer.Option(*spellings, help=text)]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
