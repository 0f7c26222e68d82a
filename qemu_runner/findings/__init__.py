"""Findings, the files that hold them, and the known deviations that they are matched against."""
