"""Whole archives: grouping records into events, and locating each."""
