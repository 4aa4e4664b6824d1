"""What differs between the conditions of a finished run: the question, its test, its tables."""
