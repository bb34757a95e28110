"""Clients update one model through two services while everything around it fails."""
