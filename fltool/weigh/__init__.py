"""Step 4: which hypothesis, and where? It sees the measurements and all other evidence, and gives probabilities."""
