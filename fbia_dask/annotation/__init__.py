"""What is known of human genes, shipped so that nobody has to look for it."""
