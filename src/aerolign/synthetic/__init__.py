"""A seeded town with exact truth, for the example, tests and benchmarks."""
