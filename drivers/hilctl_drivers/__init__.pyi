from .vision.command import measure_video

__all__ = ["measure_video"]
