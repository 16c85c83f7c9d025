"""Long studies and all timings. Run each as `python -m benchmarks.NAME`."""
