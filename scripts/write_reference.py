"""Write docs/reference.md, the reference of the Python interface, from the docstrings."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path

import mcfruc

PAGE = Path(__file__).parents[1] / "docs/reference.md"
INTRODUCTION = """<!-- scripts/write_reference.py writes this page from the docstrings. -->
# Python reference

[Python](python.md) introduces these functions. An argument that several share is explained at the
first. `help(NAME)` adds the errors that each raises and an example, also for
[the formulas](model.md) in `mcfruc.model`.
"""
SHARED = ("notify", "progress", "jobs")
"""These arguments mean the same everywhere, so only their first entry is kept."""


def sections(text: str) -> dict[str, str]:
    summary, *rest = re.split(r"^(\w+):\n", text, flags=re.MULTILINE)
    return {"": summary, **dict(zip(rest[::2], rest[1::2], strict=True))}


def entries(text: str) -> Iterator[tuple[str, str]]:
    for entry in filter(str.strip, re.split(r"\n(?=    \S)", text)):
        names, _, meaning = " ".join(entry.split()).partition(": ")
        yield names, meaning


def signature(function: object) -> str:
    stated = inspect.signature(function)
    bare = [
        parameter.replace(
            annotation=parameter.empty,
            default=Ellipsis if inspect.isfunction(parameter.default) else parameter.default,
        )
        for parameter in stated.parameters.values()
    ]
    return str(stated.replace(parameters=bare, return_annotation=stated.empty)).replace(
        "Ellipsis", "..."
    )


def page() -> str:
    parts, said = [INTRODUCTION], set()
    for name in mcfruc.__all__:
        member = getattr(mcfruc, name)
        if not callable(member):
            continue
        text = sections(inspect.getdoc(member))
        summary = " ".join(text[""].split("\n\n")[0].split())
        call = f"`{name}{signature(member)}`\n\n" if inspect.isfunction(member) else ""
        listed = []
        described = text.get("Args", "")
        if not described and name != "Interpolator":
            described = text.get("Attributes", "")
        for names, meaning in entries(described):
            key = names if names in SHARED else (names, meaning)
            if key not in said:
                said.add(key)
                listed.append(f"- `{names}`: {meaning}\n")
        parts.append(f"## {name}\n\n{call}{summary}\n")
        if listed:
            parts.append("".join(listed))
        returned = " ".join(text.get("Returns", "").split())
        if returned:
            parts.append(f"Returns: {returned}\n")
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
