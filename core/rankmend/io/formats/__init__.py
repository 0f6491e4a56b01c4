"""One reader or writer a file. `detect.read_file` tells formats apart by their content."""
