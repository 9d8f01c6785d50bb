"""How results and progress look in a notebook and at a Python prompt."""
