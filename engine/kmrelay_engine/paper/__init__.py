"""The `paper` method: Algorithm 1 of Risk, Shi and Zhao. SciPy is imported on use, so only this method pays."""
