"""Goodput with partial channel knowledge, by Stefanatos, Papathanasiou and Dimitriou."""
