"""Speed, memory and accuracy measurements. None of them is a test."""
