"""Other tools' topology files and objects, as scenarios."""
