"""The parts of bench_scenes.py."""
