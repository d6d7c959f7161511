"""Results out: tables, figures and folders."""
