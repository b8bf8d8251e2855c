"""Step 5: what do we tell the user? The status, the search zone and every sentence are decided here."""
