"""Both papers, reproduced with their baselines: `python -m bench.papers`."""
