"""Knowledge sources joined by a junction tree, and rescoring with them."""
