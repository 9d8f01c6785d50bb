"""The posterior over one field at each element, as a steady scene or a single path gives."""
