from .ejet.identification import identify_ejet

__all__ = ["identify_ejet"]
