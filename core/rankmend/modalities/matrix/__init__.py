"""Any matrix: the low-rank fit alone."""
