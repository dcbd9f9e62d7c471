"""The e-jet rig: a waveform generator, its amplifier and a high-speed camera."""
