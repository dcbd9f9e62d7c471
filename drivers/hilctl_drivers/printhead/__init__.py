"""The printhead rig, over a serial port."""
