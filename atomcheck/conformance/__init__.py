"""The suites as pytest items: `pytest -p atomcheck.plugin --pyargs atomcheck.conformance`."""
