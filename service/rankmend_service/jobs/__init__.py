"""The jobs table, its state changes and leases, and the threads that work it off."""
