"""Stan's two ADVI families."""
