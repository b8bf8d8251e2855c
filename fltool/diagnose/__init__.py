"""Step 2: what kind of event is this? It sees every record, and chooses the reference recorder and one time base."""
