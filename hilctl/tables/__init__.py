"""Reading signals from the files that people have, and writing them."""
