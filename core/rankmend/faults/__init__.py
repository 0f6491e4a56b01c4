"""Bad values: the one score and threshold for a cell, and the detectors that every modality shares."""
