"""Engine: a numerical method that prices contracts under models. Each has a folder, which declares it."""
