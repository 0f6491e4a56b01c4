"""The three papers' algorithms and their baselines, each in its paper's order and with its equation numbers."""
