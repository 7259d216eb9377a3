"""The code that every layer may use: errors, options, files, the process pool and kernels."""

__all__: list[str] = []
