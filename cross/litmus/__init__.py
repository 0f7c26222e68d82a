"""Litmus tests as guest code: for the resident server, and as stand-alone reproducers."""
