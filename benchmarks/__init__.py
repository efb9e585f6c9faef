"""Speed and memory on seeded books. Run `python -m benchmarks` from the project's root."""
