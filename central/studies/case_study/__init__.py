"""The case study of Heilmann, Zeiselmaier and Estermann: twelve cases, cleared by the MILP and two merit orders."""
