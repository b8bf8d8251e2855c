"""Step 3: what are the phasors? It chooses the window and the estimator, and measures every recorder with them."""
