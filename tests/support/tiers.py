"""Which of a test's cases run without --all."""

import pytest


def slow_but(values, *quick):
    """The values as parameters, of which only `quick` are in the quick tier."""
    assert set(quick) <= set(values)
    return [pytest.param(value, marks=[pytest.mark.slow] * (value not in quick)) for value in values]
