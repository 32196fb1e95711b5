"""Audio features, with the conventions of librosa."""
