"""Mixtures of Student's t distributions on vectors with gaps: a table's records, or a cube's fibres."""
