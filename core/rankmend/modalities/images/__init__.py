"""What neighbouring pixels say of each other. A picture is float32, shape (planes, height, width), NaN for gaps."""
