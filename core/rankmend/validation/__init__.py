"""Cross-validation, the same for every modality: folds, stacking, calibration, scoring and the paired test."""
