"""R's data files: .rds and .RData."""
