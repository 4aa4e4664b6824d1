"""What the driver does: the stages in order, and the fits between them."""
