"""Tests of modules against traits, in which subjects are what is independent."""
