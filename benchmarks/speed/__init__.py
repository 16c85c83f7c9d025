"""Timings beside our peers. `python -m benchmarks.speed [PART ...]`; it needs the `benchmarks` extra and wrk."""
