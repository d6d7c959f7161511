"""Reading an SBML model as a problem's document. Only `formulas` and `model` import libsbml."""
