"""Turns the tables of a results folder into figures and HTML pages."""

__all__: list[str] = []
