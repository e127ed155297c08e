"""What a simulation has found: its tables, their check, and how they are shown."""
