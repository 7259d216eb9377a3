"""Frame-rate up-conversion: interpolators behind one protocol."""

__all__: list[str] = []
