"""The items of atomcheck.conformance, under the names that they have in a checkout."""

from atomcheck.conformance.test_demands import pytest_generate_tests, test_demands

__all__ = ["pytest_generate_tests", "test_demands"]
