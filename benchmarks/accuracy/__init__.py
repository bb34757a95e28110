"""The default model against River, Vowpal Wabbit and a batch lasso."""
