"""What the schemes share: the base classes, the view of an observation, and admission control."""
