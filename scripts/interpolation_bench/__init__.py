"""The parts of `scripts/bench_interpolation.py`."""
