"""The functions that run in workers. Each takes a workspace and a job."""
