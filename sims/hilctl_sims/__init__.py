"""Truth models. No learning law ever sees them."""
