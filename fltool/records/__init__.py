"""Fault records: files in, primary volts and amps out."""
