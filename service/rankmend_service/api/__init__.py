"""Routes, schemas, errors and keys."""
