"""Bad values: the score and threshold of a cell, the detectors of sensor faults, and the faults that they find."""
