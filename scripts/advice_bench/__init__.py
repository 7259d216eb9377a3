"""The parts of the benchmark of fast advice."""
