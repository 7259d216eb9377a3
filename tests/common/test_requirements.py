"""A plain installation gets what it needs, on each kind of machine."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]


def requirements(name, system, machine):
    environment = {"sys_platform": system, "platform_machine": machine}
    return [
        requirement
        for requirement in map(Requirement, PROJECT["dependencies"])
        if requirement.name == name
        and (requirement.marker is None or requirement.marker.evaluate(environment))
    ]


def test_psutil_is_installed_so_that_loky_needs_no_pgrep():
    assert requirements("psutil", "linux", "x86_64")


@pytest.mark.parametrize(
    ("system", "machine", "allowed"),
    [
        ("darwin", "x86_64", ["0.62.1"]),
        ("darwin", "arm64", ["0.62.1", "0.63.0"]),
        ("linux", "x86_64", ["0.62.1", "0.63.0"]),
    ],
)
def test_an_intel_mac_gets_a_numba_that_has_a_wheel(system, machine, allowed):
    versions = ["0.62.1", "0.63.0"]
    for requirement in requirements("numba", system, machine):
        versions = list(requirement.specifier.filter(versions))
    assert versions == allowed
