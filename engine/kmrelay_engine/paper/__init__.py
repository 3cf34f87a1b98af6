"""The `paper` method: Algorithm 1 of Risk, Shi and Zhao. SciPy is imported on use, so other methods never pay for it."""
