"""Turn a one-orbit state machine into a many-orbit program. Backends know no dynamics."""
