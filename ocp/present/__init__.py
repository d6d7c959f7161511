"""Tables, figures and pages: one wording for terminal, notebook and report."""
