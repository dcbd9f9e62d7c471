"""A real HAL whose axes have simulated mechanics."""
