"""The e-jet printer: its truth model, and emulators of its generator and camera."""
