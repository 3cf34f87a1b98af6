"""A coordinator: runs, their status and chains of studies. Private."""
