"""The instruction suite: drawn programs, run on many start states, held against the model."""
