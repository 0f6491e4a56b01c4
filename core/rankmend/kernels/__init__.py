"""The compiled loops. Each releases the GIL and works on a range of lines, which `threads` spreads over the cores."""
