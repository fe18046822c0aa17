"""Benchmarks: `python -m bench --help`. Each checks its results, then times gpuhist beside a peer."""
