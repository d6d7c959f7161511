"""What one policy does in many draws of the parameters."""
