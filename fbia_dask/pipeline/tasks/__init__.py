"""What workers compute. A task gets paths and coordinates, and returns a small receipt."""
