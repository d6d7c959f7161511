"""Definition to Definition: rewrites that every solver and simulator then takes as they are."""
