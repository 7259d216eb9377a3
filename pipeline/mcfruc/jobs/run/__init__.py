"""The main job: measure, fit, report."""

__all__: list[str] = []
