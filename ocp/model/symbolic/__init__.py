"""Tools for CasADi expressions and functions, which know no problem."""
