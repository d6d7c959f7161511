"""What interval arithmetic proves of a model: signs, bounds and the times at which it changes."""
