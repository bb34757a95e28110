"""`rules` beside trees, boosting and `{}`, and against known truths."""
