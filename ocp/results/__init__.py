"""The result classes, and their folders."""
