"""LinuxCNC's HAL as a plant."""
