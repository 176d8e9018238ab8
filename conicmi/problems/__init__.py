"""The four problem classes."""
