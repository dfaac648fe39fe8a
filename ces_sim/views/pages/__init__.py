"""Pages that stand alone as one file: the reports and the members' statements."""
