"""Variable projection with damped Gauss-Newton steps, and when `auto` falls back on it."""
