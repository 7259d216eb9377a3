"""The parts of bench_sweep.py, some of which bench_search.py and bench_predict.py use too."""
