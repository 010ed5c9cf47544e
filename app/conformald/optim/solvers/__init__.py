"""Solvers that stop on a computed duality gap."""
