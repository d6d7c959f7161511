"""What a report says of each kind of result. It claims no check that the result does not record."""
