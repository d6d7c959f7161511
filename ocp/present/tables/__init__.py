"""What the terminal, a notebook and a report all show of a result."""
