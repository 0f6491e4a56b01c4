"""Edit rules: relations between a table's columns that fills and draws must obey (Fellegi and Holt, 1976)."""
