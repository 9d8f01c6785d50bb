"""An array at each end of a link, and arrays that are steered by a number."""
