"""What a model is: `Flow`, `Map`, the catalogue and the file readers."""
