"""The items of atomcheck.conformance, under the names that they have in a checkout."""

from atomcheck.conformance.test_suites import pytest_generate_tests, test_variant

__all__ = ["pytest_generate_tests", "test_variant"]
