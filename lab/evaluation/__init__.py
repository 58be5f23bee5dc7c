"""`micscout evaluate`: trials, baselines and reports."""
