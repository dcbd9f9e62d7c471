"""The printhead rig's emulator."""
