"""Language models: their files, estimation and pruning, and the form that search uses."""
