"""Emulators: finding them, learning what they can run, and supervising a guest on them."""
