"""From backlit video of a nozzle to the meniscus's position and the fluid's volumes."""
