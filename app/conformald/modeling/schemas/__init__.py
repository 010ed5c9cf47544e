"""The one definition of model settings, questions and answers, as they travel in JSON."""
