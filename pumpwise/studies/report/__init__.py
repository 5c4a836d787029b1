"""Reports and exports: of a plan, and of what the journal holds."""
